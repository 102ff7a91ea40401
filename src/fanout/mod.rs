//! One tenant's connected users on this node. Their state is loaded once and then moved forward by the feed,
//! so delivering an event reads no database.
//!
//! One lock covers the cursor, the counts and every push. Whatever is read under it is therefore
//! exactly the state after the frames queued so far.

mod frame;
mod handover;
mod listener;
mod outbox;
mod presence;
mod roster;

pub use self::{
    frame::Frame,
    listener::{Listener, Ready},
    outbox::{Outbox, Transport},
    presence::{Gossip, Presence, Watch},
};

use crate::{
    metrics::METRICS,
    model::{Close, ConversationId, Cursor, Entry, Event, Position, ReadState, Timestamp, UserId},
};
use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};
use quick_cache::sync::Cache;
use roster::Roster;
use slab::Slab;
use std::{sync::Arc, time::Instant};

const REMEMBERED_ERASURES: usize = 10_000;

pub struct Delivery {
    pub entry: Entry,
    pub frame: Frame,
}

/// Consecutive entries of the log.
pub struct Batch {
    /// The cursor just before the first.
    pub after: Cursor,
    pub deliveries: Vec<Delivery>,
}

impl Batch {
    pub fn end(&self) -> Cursor {
        self.deliveries.last().map_or(self.after, |delivery| delivery.entry.cursor)
    }

    /// What comes after `cursor`, or `None` if the batch does not pass through it.
    fn since(&self, cursor: Cursor) -> Option<&[Delivery]> {
        let skipped = usize::try_from(cursor.position.0 - self.after.position.0).ok()?;
        let (before, rest) = self.deliveries.split_at_checked(skipped)?;
        (before.last().map_or(self.after, |delivery| delivery.entry.cursor) == cursor).then_some(rest)
    }
}

pub struct Fanout {
    inner: Mutex<Inner>,
    /// When each ends. Apart from the rest, because every call looks here.
    bans: RwLock<HashMap<UserId, Timestamp>>,
    erasures: Cache<UserId, Timestamp>,
}

struct Inner {
    cursor: Cursor,
    roster: Roster,
    handovers: Slab<handover::Buffer>,
    /// Those whose first listener came, or whose last one went, since presence last asked.
    movers: HashSet<UserId>,
}

impl Fanout {
    /// `bans` must have been read at `cursor` or later.
    pub fn new(cursor: Cursor, bans: Vec<(UserId, Timestamp)>) -> Self {
        let inner = Inner { cursor, roster: Roster::default(), handovers: Slab::new(), movers: HashSet::default() };
        Self {
            inner: Mutex::new(inner),
            bans: RwLock::new(bans.into_iter().collect()),
            erasures: Cache::new(REMEMBERED_ERASURES),
        }
    }

    /// [`Timestamp::MAX`] for a ban without an end.
    pub fn banned_until(&self, user: &UserId) -> Option<Timestamp> {
        self.bans.read().get(user).copied().filter(|until| *until > Timestamp::now())
    }

    /// Only for a recent erasure, which ends what the user began before it.
    pub fn erased_at(&self, user: &UserId) -> Option<Timestamp> {
        self.erasures.get(user)
    }

    pub fn bans(&self) -> usize {
        self.bans.read().len()
    }

    pub fn cursor(&self) -> Cursor {
        self.inner.lock().cursor
    }

    /// Delivers the part of `batch` that is new. False if it lies ahead and does not follow on from the hub's cursor.
    pub fn apply(&self, batch: &Arc<Batch>) -> bool {
        let mut fanout = self.inner.lock();
        if batch.end().position <= fanout.cursor.position {
            return true;
        }
        let Some(deliveries) = batch.since(fanout.cursor) else { return false };
        for delivery in deliveries {
            match &delivery.entry.event {
                Event::BanUpdated { user, is_banned: true, until } => {
                    _ = self.bans.write().insert(user.clone(), until.map_or(Timestamp::MAX, Into::into))
                }
                Event::BanUpdated { user, is_banned: false, .. } => _ = self.bans.write().remove(user),
                Event::UserErased { user } => {
                    self.erasures.insert(user.clone(), delivery.entry.wall.min(Timestamp::now()))
                }
                _ => {}
            }
            fanout.roster.apply(delivery);
        }
        fanout.roster.tell_counts();
        fanout.cursor = batch.end();
        fanout.handovers.iter_mut().for_each(|(_, buffer)| buffer.keep(batch));
        METRICS.events.inc_by(deliveries.len() as u64);
        if let Some(first) = deliveries.first() {
            METRICS.delivery_seconds.observe(Timestamp::now().since(first.entry.wall).as_secs_f64());
        }
        true
    }

    /// Forgets everyone and goes on from `cursor`. Clients reconnect, and learn then whether their cursor still holds.
    pub fn reset(&self, cursor: Cursor, bans: Vec<(UserId, Timestamp)>) {
        let mut fanout = self.inner.lock();
        *self.bans.write() = bans.into_iter().collect();
        let roster = std::mem::take(&mut fanout.roster);
        roster.people().flat_map(|(_, person)| &person.outboxes).for_each(|outbox| outbox.close(Close::Restart));
        fanout.movers.extend(roster.people().map(|(user, _)| user.clone()));
        fanout.handovers.iter_mut().for_each(|(_, buffer)| buffer.give_up());
        fanout.cursor = cursor;
    }

    /// A connected user's counts, if the hub has reached `position`.
    pub fn read_state(&self, user: &UserId, conversation: ConversationId, position: Position) -> Option<ReadState> {
        let fanout = self.inner.lock();
        fanout.roster.read_state(user, conversation).filter(|_| fanout.cursor.position >= position)
    }

    /// Sends a frame that is not logged to the sockets of the conversation's other members.
    pub fn show_to_others(&self, conversation: ConversationId, user: &UserId, frame: &Frame) {
        self.inner.lock().roster.show_to_others(conversation, user, frame);
    }

    /// Who came or went since the last call, and whether each is here now.
    pub fn take_movers(&self) -> Vec<(UserId, bool)> {
        let mut fanout = self.inner.lock();
        let Inner { movers, roster, .. } = &mut *fanout;
        let mut is_here = |user: &UserId| roster.person(user).is_some_and(|person| !person.outboxes.is_empty());
        std::mem::take(movers).into_iter().map(|user| (user.clone(), is_here(&user))).collect()
    }

    pub fn outboxes(&self) -> Vec<Arc<Outbox>> {
        self.inner.lock().roster.people().flat_map(|(_, person)| person.outboxes.iter().cloned()).collect()
    }

    pub fn close_all(&self, close: Close) {
        self.outboxes().iter().for_each(|outbox| outbox.close(close));
    }

    /// Drops the bans that have ended, and the state of pollers who have not come back.
    pub fn sweep(&self) {
        let time = Timestamp::now();
        self.bans.write().retain(|_, until| *until > time);
        let mut fanout = self.inner.lock();
        let now = Instant::now();
        let gone =
            fanout.roster.people().filter(|(_, person)| person.outboxes.is_empty() && person.keep_until < Some(now));
        for user in gone.map(|(user, _)| user.clone()).collect::<Vec<_>>() {
            fanout.roster.remove(&user);
        }
    }
}
