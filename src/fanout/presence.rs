//! Knows who is online in one tenant, on any node, and which of this node's sockets want to be told.
//!
//! Each node owns the list of its own users. It sends the other nodes each change at once, and its whole list now and
//! then. A lost message therefore heals, and the list of a node that has died expires.

use super::{Frame, Outbox};
use crate::model::{LiveFrame, Timestamp, UserId};
use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

/// Each wait is drawn from this range, so that the lists of many tenants do not fall due together.
const WHOLE_LIST_EVERY: Range<Duration> = Duration::from_secs(10)..Duration::from_secs(15);
const LIST_EXPIRES_AFTER: Duration = Duration::from_secs(40);
/// Someone who reloads a page, polls again or moves to another node within this time does not show as having left.
const GRACE: Duration = Duration::from_secs(3);

/// What one node tells the others about its users.
#[derive(Default, Serialize, Deserialize)]
pub struct Gossip {
    /// Whether `came` lists everyone on that node.
    is_whole: bool,
    /// Whether the node asks for every other node's list, because it is new or was cut off.
    asks_for_lists: bool,
    came: Vec<UserId>,
    left: Vec<UserId>,
}

/// A user who has come to this node or left it.
pub struct PresenceChange {
    pub user: UserId,
    pub is_connected: bool,
    /// Whether the database is to note that they were seen. It does not for someone who only views an open group.
    pub is_stored: bool,
}

/// One socket's request to be told when some users come and go.
pub struct Watch {
    pub watcher: UserId,
    outbox: Arc<Outbox>,
    /// Maps each watched user to whether the socket was last told that they are online, or to `None` before that.
    last_sent: Mutex<HashMap<UserId, Option<bool>>>,
}

/// A watch that may not know the current state of a user.
pub type OutdatedWatch = (Arc<Watch>, UserId);

#[derive(Default)]
pub struct Presence {
    /// The users who are connected to this node.
    local: HashSet<UserId>,
    /// Holds the list of each other node, by its name.
    remote: HashMap<String, RemoteList>,
    /// Maps the users who have just left some node to that moment. They still count as online.
    in_grace: HashMap<UserId, Instant>,
    /// Holds the watches on each user, by their address in memory.
    watches: HashMap<UserId, HashMap<usize, Arc<Watch>>>,
    /// The users whose watchers may need a new frame.
    changed: HashSet<UserId>,
    /// Holds the times of coming and going that the database does not have yet.
    unsaved_last_seen: HashMap<UserId, Timestamp>,
    /// The users who came to this node or left it since the last gossip.
    unannounced: HashSet<UserId>,
    /// When the whole list goes out next. `None` means at once.
    whole_list_due: Option<Instant>,
    /// The number of the link to Redis over which this node last asked for the others' lists.
    asked_over_link: Option<u64>,
}

struct RemoteList {
    users: HashSet<UserId>,
    renewed_at: Instant,
}

impl Presence {
    pub fn note_local_changes(&mut self, changes: Vec<PresenceChange>) {
        for PresenceChange { user, is_connected, is_stored } in changes {
            let has_changed = if is_connected { self.local.insert(user.clone()) } else { self.local.remove(&user) };
            if has_changed {
                self.unannounced.insert(user.clone());
            }
            if is_stored {
                self.unsaved_last_seen.insert(user.clone(), Timestamp::now());
            }
            if is_connected {
                self.note_arrival(user);
            } else {
                self.note_departure(user);
            }
        }
    }

    pub fn receive_gossip(&mut self, node: &str, gossip: Gossip) {
        if gossip.asks_for_lists {
            self.whole_list_due = None;
        }
        let mut users = self.remote.remove(node).map(|list| list.users).unwrap_or_default();
        let mut left = gossip.left;
        if gossip.is_whole {
            let present: HashSet<_> = gossip.came.iter().collect();
            left.extend(users.iter().filter(|user| !present.contains(user)).cloned());
        }

        for user in left {
            if users.remove(&user) {
                self.note_departure(user);
            }
        }
        for user in gossip.came {
            if users.insert(user.clone()) {
                self.note_arrival(user);
            }
        }
        self.remote.insert(node.to_owned(), RemoteList { users, renewed_at: Instant::now() });
    }

    /// Returns what to tell the other nodes now, if anything. `link` numbers the current link to Redis. Over a new
    /// link the whole list goes out, since earlier messages may have been lost.
    pub fn take_gossip(&mut self, link: Option<u64>) -> Option<Gossip> {
        let unannounced = std::mem::take(&mut self.unannounced);
        let link = link?;
        let is_new_link = self.asked_over_link != Some(link);
        self.asked_over_link = Some(link);

        // An empty list is not worth renewing, since the other nodes' copy expires by itself.
        let is_due = !self.local.is_empty() && self.whole_list_due.is_none_or(|due| due <= Instant::now());
        if is_new_link || is_due {
            self.whole_list_due = Some(Instant::now() + rand::random_range(WHOLE_LIST_EVERY));
            let came = self.local.iter().cloned().collect();
            return Some(Gossip { is_whole: true, asks_for_lists: is_new_link, came, left: Vec::new() });
        }
        if unannounced.is_empty() {
            return None;
        }
        let (came, left) = unannounced.into_iter().partition(|user| self.local.contains(user));
        Some(Gossip { came, left, ..Gossip::default() })
    }

    /// Returns the watches that need a new frame. The caller checks who may see whom, and then calls [`Self::send`].
    pub fn take_outdated_watches(&mut self) -> Vec<OutdatedWatch> {
        self.expire();
        let mut outdated = Vec::new();
        for user in std::mem::take(&mut self.changed) {
            let Some(watches) = self.watches.get(&user) else { continue };
            let is_online = self.is_online(&user);
            for watch in watches.values() {
                let last_sent = watch.last_sent.lock().get(&user).copied().flatten();
                if last_sent != Some(is_online) {
                    outdated.push((watch.clone(), user.clone()));
                }
            }
        }
        outdated
    }

    /// Drops the lists of nodes that have gone silent, and ends the grace of those who left a while ago.
    fn expire(&mut self) {
        let expired = self.remote.extract_if(|_, list| list.renewed_at.elapsed() > LIST_EXPIRES_AFTER);
        let stranded: Vec<_> = expired.flat_map(|(_, list)| list.users).collect();
        for user in stranded {
            // Their own node can no longer say when it last saw them.
            let last_seen = Timestamp::now().minus(LIST_EXPIRES_AFTER);
            self.unsaved_last_seen.entry(user.clone()).or_insert(last_seen);
            self.note_departure(user);
        }
        for (user, _) in self.in_grace.extract_if(|_, left_at| left_at.elapsed() > GRACE) {
            self.changed.insert(user);
        }
    }

    /// Has [`Self::take_outdated_watches`] give these again, since they could not be served.
    pub fn retry_later(&mut self, outdated: Vec<OutdatedWatch>) {
        self.changed.extend(outdated.into_iter().map(|(_, user)| user));
    }

    pub fn take_unsaved_last_seen(&mut self) -> Vec<(UserId, Timestamp)> {
        std::mem::take(&mut self.unsaved_last_seen).into_iter().collect()
    }

    pub fn watch(&mut self, watcher: UserId, outbox: Arc<Outbox>, users: &[UserId]) -> Arc<Watch> {
        let last_sent = users.iter().map(|user| (user.clone(), None)).collect();
        let watch = Arc::new(Watch { watcher, outbox, last_sent: Mutex::new(last_sent) });
        for user in users {
            let watches = self.watches.entry(user.clone()).or_default();
            watches.insert(Arc::as_ptr(&watch).addr(), watch.clone());
        }
        watch
    }

    pub fn unwatch(&mut self, watch: &Arc<Watch>) {
        for (user, _) in watch.last_sent.lock().drain() {
            let Some(watches) = self.watches.get_mut(&user) else { continue };
            watches.remove(&Arc::as_ptr(watch).addr());
            if watches.is_empty() {
                self.watches.remove(&user);
            }
        }
    }

    /// Sends the user's state to a watch, unless it has ended or knows already. The caller has checked that it may know.
    pub fn send(&self, watch: &Watch, user_id: &UserId, last_seen: Option<Timestamp>) {
        let online = self.is_online(user_id);
        let mut last_sent = watch.last_sent.lock();
        let Some(last_sent) = last_sent.get_mut(user_id) else { return };
        if *last_sent == Some(online) {
            return;
        }
        *last_sent = Some(online);
        let last_seen_at = if online { Some(Timestamp::now()) } else { last_seen };
        watch.outbox.push(Frame::json(&LiveFrame::Presence { user_id, online, last_seen_at }));
    }

    pub fn count_online(&self) -> usize {
        if self.remote.values().all(|list| list.users.is_empty()) {
            return self.local.len();
        }
        let remote = self.remote.values().flat_map(|list| &list.users);
        let everyone: HashSet<_> = remote.chain(&self.local).collect();
        everyone.len()
    }

    pub fn is_online(&self, user: &UserId) -> bool {
        self.local.contains(user)
            || self.in_grace.get(user).is_some_and(|left_at| left_at.elapsed() <= GRACE)
            || self.remote.values().any(|list| list.users.contains(user))
    }

    fn note_arrival(&mut self, user: UserId) {
        if self.watches.contains_key(&user) {
            self.changed.insert(user);
        }
    }

    fn note_departure(&mut self, user: UserId) {
        self.in_grace.insert(user, Instant::now());
    }
}
