//! Who is online in one tenant, on any node, and which sockets here want to know.
//!
//! Each node owns the list of its users. It tells the others each change at once and the whole list now and
//! then, so a lost message heals, and the list of a node that has died runs out.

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
const LIST_GOOD_FOR: Duration = Duration::from_secs(40);
/// Someone who reloads a page, polls again or moves to another node does not show as having left.
const GRACE: Duration = Duration::from_secs(3);

/// What one node tells the others.
#[derive(Default, Serialize, Deserialize)]
pub struct Gossip {
    /// Whether `came` is everyone on that node.
    is_whole: bool,
    /// The node is new, or was cut off, and asks for everyone's list.
    asks: bool,
    came: Vec<UserId>,
    left: Vec<UserId>,
}

/// One socket's interest in some users.
pub struct Watch {
    pub watcher: UserId,
    outbox: Arc<Outbox>,
    /// What the socket was last told of each.
    told: Mutex<HashMap<UserId, Option<bool>>>,
}

#[derive(Default)]
pub struct Presence {
    here: HashSet<UserId>,
    elsewhere: HashMap<String, (HashSet<UserId>, Instant)>,
    /// Those who still count as online although they have left some node.
    in_grace: HashMap<UserId, Instant>,
    watches: HashMap<UserId, HashMap<usize, Arc<Watch>>>,
    /// Watched users whose state may have changed.
    changed: HashSet<UserId>,
    /// Times of coming and going that are not stored yet.
    seen: HashMap<UserId, Timestamp>,
    untold: HashSet<UserId>,
    /// `None` if it is due at once.
    whole_list_due: Option<Instant>,
    /// The link to Redis over which this node last asked for the others' lists.
    asked_over: Option<u64>,
}

impl Presence {
    /// Takes in who has come to this node or left it.
    pub fn note_here(&mut self, movers: impl IntoIterator<Item = (UserId, bool)>) {
        for (user, is_here) in movers {
            let has_moved = if is_here { self.here.insert(user.clone()) } else { self.here.remove(&user) };
            if has_moved {
                self.untold.insert(user.clone());
            }
            self.seen.insert(user.clone(), Timestamp::now());
            self.moved(user, is_here);
        }
    }

    pub fn hear(&mut self, node: &str, gossip: Gossip) {
        if gossip.asks {
            self.whole_list_due = None;
        }
        let mut users = self.elsewhere.remove(node).map(|(users, _)| users).unwrap_or_default();
        let mut left = gossip.left;
        if gossip.is_whole {
            let present: HashSet<_> = gossip.came.iter().collect();
            left.extend(users.iter().filter(|user| !present.contains(user)).cloned());
        }
        left.into_iter().filter(|user| users.remove(user)).for_each(|user| self.moved(user, false));
        gossip.came.into_iter().filter(|user| users.insert(user.clone())).for_each(|user| self.moved(user, true));
        self.elsewhere.insert(node.to_owned(), (users, Instant::now()));
    }

    /// What to tell the other nodes now. After a time with no link to them, that is everything.
    pub fn gossip(&mut self, link: Option<u64>) -> Option<Gossip> {
        let untold = std::mem::take(&mut self.untold);
        let link = link?;
        let asks = self.asked_over.replace(link) != Some(link);
        // An empty list is not worth renewing, since the other nodes' copy runs out by itself.
        let is_due = !self.here.is_empty() && self.whole_list_due.is_none_or(|due| due <= Instant::now());
        if asks || is_due {
            self.whole_list_due = Some(Instant::now() + rand::random_range(WHOLE_LIST_EVERY));
            return Some(Gossip { is_whole: true, asks, came: self.here.iter().cloned().collect(), left: Vec::new() });
        }
        let (came, left): (Vec<_>, Vec<_>) = untold.into_iter().partition(|user| self.here.contains(user));
        (!came.is_empty() || !left.is_empty()).then(|| Gossip { came, left, ..Gossip::default() })
    }

    /// Lets time pass, and gives the watches that may need telling, each with the user it is about.
    pub fn take_news(&mut self) -> Vec<(Arc<Watch>, UserId)> {
        let silent: Vec<_> = self.elsewhere.extract_if(|_, (_, heard)| heard.elapsed() > LIST_GOOD_FOR).collect();
        for user in silent.into_iter().flat_map(|(_, (users, _))| users) {
            // Their own node can no longer say when it last saw them.
            self.seen.entry(user.clone()).or_insert(Timestamp::now().minus(LIST_GOOD_FOR));
            self.moved(user, false);
        }
        let gone = self.in_grace.extract_if(|_, left| left.elapsed() > GRACE).map(|(user, _)| user);
        self.changed.extend(gone);

        let mut news = Vec::new();
        for user in std::mem::take(&mut self.changed) {
            let watches = self.watches.get(&user).into_iter().flat_map(HashMap::values);
            let is_online = self.is_online(&user);
            let behind = watches.filter(|watch| watch.told.lock().get(&user) != Some(&Some(is_online)));
            news.extend(behind.map(|watch| (watch.clone(), user.clone())));
        }
        news
    }

    /// For news that could not be told.
    pub fn take_back(&mut self, news: Vec<(Arc<Watch>, UserId)>) {
        self.changed.extend(news.into_iter().map(|(_, user)| user));
    }

    pub fn take_seen(&mut self) -> Vec<(UserId, Timestamp)> {
        std::mem::take(&mut self.seen).into_iter().collect()
    }

    pub fn watch(&mut self, watcher: UserId, outbox: Arc<Outbox>, users: &[UserId]) -> Arc<Watch> {
        let watch = Arc::new(Watch {
            watcher,
            outbox,
            told: Mutex::new(users.iter().map(|user| (user.clone(), None)).collect()),
        });
        for user in users {
            self.watches.entry(user.clone()).or_default().insert(Arc::as_ptr(&watch).addr(), watch.clone());
        }
        watch
    }

    pub fn unwatch(&mut self, watch: &Arc<Watch>) {
        for (user, _) in watch.told.lock().drain() {
            let Some(watches) = self.watches.get_mut(&user) else { continue };
            watches.remove(&Arc::as_ptr(watch).addr());
            if watches.is_empty() {
                self.watches.remove(&user);
            }
        }
    }

    /// Sends a frame, unless the watch has ended or knows already. The caller has checked that it may know.
    pub fn tell(&self, watch: &Watch, user_id: &UserId, last_seen: Option<Timestamp>) {
        let online = self.is_online(user_id);
        if watch.told.lock().get_mut(user_id).is_some_and(|told| told.replace(online) != Some(online)) {
            let last_seen_at = if online { Some(Timestamp::now()) } else { last_seen };
            watch.outbox.push(Frame::json(&LiveFrame::Presence { user_id, online, last_seen_at }));
        }
    }

    pub fn count_online(&self) -> usize {
        if self.elsewhere.values().all(|(users, _)| users.is_empty()) {
            return self.here.len();
        }
        self.elsewhere.values().flat_map(|(users, _)| users).chain(&self.here).collect::<HashSet<_>>().len()
    }

    pub fn is_online(&self, user: &UserId) -> bool {
        self.here.contains(user)
            || self.in_grace.get(user).is_some_and(|left| left.elapsed() <= GRACE)
            || self.elsewhere.values().any(|(users, _)| users.contains(user))
    }

    fn moved(&mut self, user: UserId, came: bool) {
        if !came {
            self.in_grace.insert(user, Instant::now());
        } else if self.watches.contains_key(&user) {
            self.changed.insert(user);
        }
    }
}
