//! Attaches a socket or a waiting poll to its user in the fan-out, and detaches it again.

use super::{Fanout, Frame, Locked, Outbox, Transport};
use crate::model::{Badge, Code, ConversationId, Cursor, LargeGroups, Result, UserId, limits};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// A user's state outlives their last poll by this long, so that the next poll need not load it again.
const KEPT_BETWEEN_POLLS: Duration = Duration::from_secs(60);
/// With more users than this in the fan-out, no state is kept between polls.
const MOST_KEPT_USERS: usize = 100_000;

/// A socket's or a poll's registration. Its outbox gets the user's events until this is dropped.
pub struct Listener {
    fanout: Arc<Fanout>,
    pub(super) user: UserId,
    pub outbox: Arc<Outbox>,
    /// The open groups that it has subscribed to. The server may have ended some of those subscriptions since.
    pub(super) subscriptions: Vec<ConversationId>,
}

/// A user's state at one place in the log. The listener's outbox gets every event after that place.
pub struct Ready {
    pub cursor: Cursor,
    /// Holds the conversations in which the user has unread messages.
    pub unread: Vec<Badge>,
    /// An earlier cursor since which the user is known to have had no event, so that a poll from there needs no replay.
    pub quiet_since: Option<Cursor>,
}

impl Fanout {
    /// Attaches `outbox` to the user. Returns `None` if their state is not loaded, which takes a handover.
    pub fn attach(self: &Arc<Self>, user: &UserId, outbox: &Arc<Outbox>) -> Result<Option<(Listener, Ready)>> {
        Listener::attach(self, &mut self.locked.lock(), user, outbox)
    }
}

impl Listener {
    pub(super) fn attach(
        fanout: &Arc<Fanout>,
        locked: &mut Locked,
        user_id: &UserId,
        outbox: &Arc<Outbox>,
    ) -> Result<Option<(Self, Ready)>> {
        let Some(user) = locked.roster.user_mut(user_id) else { return Ok(None) };
        let of_same_transport = user.outboxes.iter().filter(|other| other.transport == outbox.transport);
        if of_same_transport.count() >= limits::SOCKETS_PER_USER {
            let detail = format!("a user may hold {} sockets and as many polls on a node", limits::SOCKETS_PER_USER);
            return Err(Code::RateLimited(Duration::from_secs(1)).because(detail));
        }

        if !user.is_connected() {
            *locked.presence_changes.entry(user_id.clone()).or_default() |= user.is_arrival_stored();
        }
        user.outboxes.push(outbox.clone());
        if outbox.large_groups == LargeGroups::Events {
            locked.roster.note_wants_each_event(user_id);
        }
        let listener =
            Self { fanout: fanout.clone(), user: user_id.clone(), outbox: outbox.clone(), subscriptions: Vec::new() };
        Ok(Some((listener, locked.ready(user_id))))
    }

    /// Calls `action` with the current cursor. No event is queued until it returns.
    pub fn at_cursor(&self, action: impl FnOnce(Cursor)) {
        let locked = self.fanout.locked.lock();
        action(locked.cursor);
    }

    /// Takes the queued frames, with the state that they lead to. Returns `None` if the outbox was closed.
    pub fn drain(&self) -> Option<(Vec<Frame>, Ready)> {
        let mut locked = self.fanout.locked.lock();
        let mut frames = self.outbox.take_all()?;
        if self.outbox.large_groups == LargeGroups::Summary {
            // The cursor passes the events whose summaries still wait, so those must go along.
            let waiting = locked.summaries.for_member(|id| locked.roster.is_member(&self.user, id));
            frames.extend(waiting.map(|(id, summary)| Frame::json(&summary.frame(id, locked.cursor))));
        }
        Some((frames, locked.ready(&self.user)))
    }

    /// Returns the open groups that this socket is subscribed to.
    pub fn subscriptions(&mut self) -> &[ConversationId] {
        let locked = self.fanout.locked.lock();
        self.subscriptions.retain(|&id| locked.viewers.is_subscribed(id, &self.user, &self.outbox));
        &self.subscriptions
    }

    pub fn unsubscribe(&mut self, conversation: ConversationId) {
        self.subscriptions.retain(|&id| id != conversation);
        self.fanout.locked.lock().viewers.unsubscribe(conversation, &self.user, &self.outbox);
    }
}

impl Locked {
    fn ready(&mut self, user_id: &UserId) -> Ready {
        let user = self.roster.user_mut(user_id);
        let quiet_since = user.and_then(|user| user.quiet_since.replace(self.cursor));
        // An event that waits in a summary has not ended the user's quiet yet.
        let has_summary = self.summaries.for_member(|id| self.roster.is_member(user_id, id)).next().is_some();
        let unread = self.roster.badges(user_id).filter(|badge| badge.standing.counts.count > 0).collect();
        Ready { cursor: self.cursor, unread, quiet_since: quiet_since.filter(|_| !has_summary) }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut locked = self.fanout.locked.lock();
        for &conversation in &self.subscriptions {
            locked.viewers.unsubscribe(conversation, &self.user, &self.outbox);
        }

        let has_room = locked.roster.len() <= MOST_KEPT_USERS;
        let Some(user) = locked.roster.user_mut(&self.user) else { return };
        user.outboxes.retain(|outbox| !Arc::ptr_eq(outbox, &self.outbox));
        if self.outbox.transport == Transport::Poll && has_room {
            user.keep_until = Some(Instant::now() + KEPT_BETWEEN_POLLS);
        }
        if user.is_connected() {
            return;
        }

        let is_stored = user.is_departure_stored();
        if user.can_be_forgotten(Instant::now()) {
            locked.roster.remove(&self.user);
        }
        *locked.presence_changes.entry(self.user.clone()).or_default() |= is_stored;
    }
}
