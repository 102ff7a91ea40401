//! Delivers a tenant's events to the clients that are connected to this node.
//!
//! A user's conversations and unread counts are loaded once, when they connect. Each event of the log then moves
//! that state forward, so delivering an event reads no database.

mod batch;
mod frame;
mod handover;
mod listener;
mod local_user;
mod outbox;
mod presence;
mod roster;
mod summaries;
mod viewers;

pub use self::{
    batch::{Batch, Delivery},
    frame::Frame,
    listener::{Listener, Ready},
    outbox::{Outbox, Transport},
    presence::{Gossip, OutdatedWatch, Presence, PresenceChange, Watch},
    summaries::SUMMARIES_EVERY,
    viewers::NewSubscription,
};

use self::{
    handover::RecentBatches,
    roster::Roster,
    summaries::PendingSummaries,
    viewers::{ViewerCounts, Viewers},
};
use crate::{
    metrics::METRICS,
    model::{CloseReason, ConversationId, Cursor, Entry, Event, Position, ReadState, Timestamp, UserId},
};
use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};
use quick_cache::sync::Cache;
use slab::Slab;
use std::{sync::Arc, time::Instant};
use tokio::sync::watch;

const REMEMBERED_ERASURES: usize = 10_000;

/// One tenant's connected users on this node.
pub struct Fanout {
    locked: Mutex<Locked>,
    /// Maps each banned user to the end of their ban. It has a lock of its own, because every request reads it.
    ban_count: RwLock<HashMap<UserId, Timestamp>>,
    /// Maps recently erased users to the time of their erasure.
    erasures: Cache<UserId, Timestamp>,
    /// Announces each move of the cursor to the tasks that follow the log.
    moves: watch::Sender<Cursor>,
}

/// One lock covers the cursor, the counts and the queueing of frames. Whatever is read under it is therefore exactly
/// the state after the frames that have been queued so far.
struct Locked {
    /// The place in the log up to which every event has been delivered.
    cursor: Cursor,
    roster: Roster,
    viewers: Viewers,
    viewer_counts: ViewerCounts,
    summaries: PendingSummaries,
    /// Holds the batches that have passed for each user whose state is being loaded right now.
    handovers: Slab<RecentBatches>,
    /// The users whose first connection came, or whose last one went, since presence last asked. Each comes with
    /// whether that is worth storing as the time at which they were last seen.
    presence_changes: HashMap<UserId, bool>,
}

impl Locked {
    fn deliver(&mut self, delivery: &Delivery) {
        if self.summaries.must_precede(&delivery.entry) {
            self.send_summaries();
        }
        self.roster.apply(delivery);
        self.viewers.apply(delivery);
        if delivery.summary.is_some()
            && let Some(conversation) = delivery.entry.event.conversation()
        {
            let has_members = self.roster.has_conversation(conversation);
            self.summaries.note(delivery, has_members, self.viewers.has_group(conversation));
        }
        self.cursor = delivery.entry.cursor;
    }

    fn send_summaries(&mut self) {
        for summary in self.summaries.take_frames(self.cursor) {
            if summary.is_for_members {
                self.roster.send_summary(summary.conversation, &summary.frame);
            }
            self.viewers.send_summary(summary.conversation, &summary.frame);
        }
    }

    /// Returns the number of subscribed users on all nodes.
    fn viewer_count(&self, conversation: ConversationId) -> usize {
        self.viewers.local_count(conversation) + self.viewer_counts.elsewhere(conversation)
    }
}

impl Fanout {
    /// The `bans` must have been read at `cursor` or later.
    pub fn new(cursor: Cursor, bans: Vec<(UserId, Timestamp)>) -> Self {
        let locked = Locked {
            cursor,
            roster: Roster::default(),
            handovers: Slab::new(),
            presence_changes: HashMap::default(),
            viewers: Viewers::default(),
            viewer_counts: ViewerCounts::default(),
            summaries: PendingSummaries::default(),
        };
        Self {
            locked: Mutex::new(locked),
            ban_count: RwLock::new(bans.into_iter().collect()),
            erasures: Cache::new(REMEMBERED_ERASURES),
            moves: watch::Sender::new(cursor),
        }
    }

    /// Returns when the user's ban ends, which is [`Timestamp::MAX`] for a ban without an end.
    pub fn banned_until(&self, user: &UserId) -> Option<Timestamp> {
        self.ban_count.read().get(user).copied().filter(|until| *until > Timestamp::now())
    }

    /// Returns when the user was erased, if that was recent. Requests that began earlier must then be refused.
    pub fn erased_at(&self, user: &UserId) -> Option<Timestamp> {
        self.erasures.get(user)
    }

    pub fn ban_count(&self) -> usize {
        self.ban_count.read().len()
    }

    pub fn cursor(&self) -> Cursor {
        self.locked.lock().cursor
    }

    /// Waits until the cursor is no longer `seen`.
    pub async fn wait_for_move(&self, seen: Cursor) {
        let _ = self.moves.subscribe().wait_for(|cursor| *cursor != seen).await;
    }

    /// Delivers the part of `batch` that is new. Returns false, and delivers nothing, if events are missing before it.
    pub fn apply(&self, batch: &Arc<Batch>) -> bool {
        let mut locked = self.locked.lock();
        if batch.end().position <= locked.cursor.position {
            return true;
        }
        let Some(deliveries) = batch.since(locked.cursor) else { return false };

        for delivery in deliveries {
            locked.viewers.end_if_revoked(&delivery.entry);
        }
        for delivery in deliveries {
            self.note_ban_or_erasure(&delivery.entry);
            locked.deliver(delivery);
        }
        locked.roster.send_changed_counts();
        self.moves.send_replace(locked.cursor);
        for (_, recent) in &mut locked.handovers {
            recent.keep(batch);
        }

        METRICS.events.inc_by(deliveries.len() as u64);
        if let Some(first) = deliveries.first() {
            let delay = Timestamp::now().since(first.entry.wall);
            METRICS.delivery_seconds.observe(delay.as_secs_f64());
        }
        true
    }

    fn note_ban_or_erasure(&self, entry: &Entry) {
        match &entry.event {
            Event::BanUpdated { user, is_banned: true, until } => {
                let until = until.map_or(Timestamp::MAX, Into::into);
                self.ban_count.write().insert(user.clone(), until);
            }
            Event::BanUpdated { user, is_banned: false, .. } => {
                self.ban_count.write().remove(user);
            }
            Event::UserErased { user } => {
                // The clock of the node that wrote the entry may be ahead of this one's.
                let erased_at = entry.wall.min(Timestamp::now());
                self.erasures.insert(user.clone(), erased_at);
            }
            _ => {}
        }
    }

    /// Forgets everyone and goes on from `cursor`. Clients reconnect, and learn then whether their cursor still holds.
    pub fn reset(&self, cursor: Cursor, bans: Vec<(UserId, Timestamp)>) {
        let mut locked = self.locked.lock();
        *self.ban_count.write() = bans.into_iter().collect();
        let roster = std::mem::take(&mut locked.roster);
        for user in roster.users() {
            for outbox in &user.outboxes {
                outbox.close(CloseReason::Restart);
            }
            locked.presence_changes.insert(user.id.clone(), user.is_departure_stored());
        }
        locked.viewers = Viewers::default();
        locked.summaries = PendingSummaries::default();
        for (_, recent) in &mut locked.handovers {
            recent.give_up();
        }
        locked.cursor = cursor;
        self.moves.send_replace(cursor);
    }

    /// Returns a connected user's unread counts, if the events up to `position` have been delivered.
    pub fn read_state(&self, user: &UserId, conversation: ConversationId, position: Position) -> Option<ReadState> {
        let locked = self.locked.lock();
        if locked.cursor.position < position {
            return None;
        }
        locked.roster.read_state(user, conversation)
    }

    /// Sends a frame that is not logged, such as typing, to the sockets of the conversation's other members.
    pub fn send_to_other_members(&self, conversation: ConversationId, user: &UserId, frame: &Frame) {
        self.locked.lock().roster.send_to_other_members(conversation, user, frame);
    }

    pub fn has_viewers(&self) -> bool {
        !self.locked.lock().viewers.is_empty()
    }

    /// Ends now the subscriptions that these entries will end, for those entries that have not been delivered yet.
    pub fn end_subscriptions_early(&self, revocations: &[Entry]) {
        let mut locked = self.locked.lock();
        for entry in revocations {
            if entry.cursor.position > locked.cursor.position {
                locked.viewers.end_if_revoked(entry);
            }
        }
    }

    /// Sends the summaries of the joins and reactions since the last call.
    pub fn send_summaries(&self) {
        self.locked.lock().send_summaries();
    }

    /// Returns the number of users who are subscribed to an open group, on all nodes.
    pub fn viewer_count(&self, conversation: ConversationId) -> usize {
        self.locked.lock().viewer_count(conversation)
    }

    /// Sends viewers the counts that have changed. Returns this node's own counts if the other nodes need them.
    pub fn update_viewers(&self) -> Option<Vec<(ConversationId, usize)>> {
        let Locked { viewers, viewer_counts, .. } = &mut *self.locked.lock();
        viewer_counts.drop_expired();
        viewers.send_notices(viewer_counts);
        viewer_counts.take_announcement(viewers.local_counts())
    }

    pub fn receive_viewer_counts(&self, node: &str, counts: Vec<(ConversationId, usize)>) {
        self.locked.lock().viewer_counts.receive(node, counts);
    }

    /// Returns the users who came or went since the last call.
    pub fn take_presence_changes(&self) -> Vec<PresenceChange> {
        let mut locked = self.locked.lock();
        let changed = std::mem::take(&mut locked.presence_changes);
        let with_state = |(user, is_stored): (UserId, bool)| {
            let is_connected = locked.roster.user_mut(&user).is_some_and(|user| user.is_connected());
            PresenceChange { user, is_connected, is_stored }
        };
        changed.into_iter().map(with_state).collect()
    }

    pub fn outboxes(&self) -> Vec<Arc<Outbox>> {
        let locked = self.locked.lock();
        locked.roster.users().flat_map(|user| &user.outboxes).cloned().collect()
    }

    pub fn close_all(&self, close: CloseReason) {
        for outbox in self.outboxes() {
            outbox.close(close);
        }
    }

    /// Drops the bans that have ended, and the state of polling users who have not come back.
    pub fn sweep(&self) {
        let time = Timestamp::now();
        self.ban_count.write().retain(|_, until| *until > time);

        let mut locked = self.locked.lock();
        let now = Instant::now();
        let gone = locked.roster.users().filter(|user| user.can_be_forgotten(now));
        let gone: Vec<_> = gone.map(|user| user.id.clone()).collect();
        for user in gone {
            locked.roster.remove(&user);
        }
    }
}
