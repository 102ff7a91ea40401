//! Attaches a socket or a waiting poll to its user in the fan-out, and detaches it again.

use super::{Fanout, Frame, Locked, Outbox, Transport};
use crate::model::{Code, Cursor, Result, Unread, UserId, limits};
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
    user: UserId,
    pub outbox: Arc<Outbox>,
}

/// A user's state at one place in the log. The listener's outbox gets every event after that place.
pub struct Ready {
    pub cursor: Cursor,
    pub unread: Unread,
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
            locked.presence_changes.insert(user_id.clone());
        }
        user.outboxes.push(outbox.clone());
        let listener = Self { fanout: fanout.clone(), user: user_id.clone(), outbox: outbox.clone() };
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
        let frames = self.outbox.take_all()?;
        Some((frames, locked.ready(&self.user)))
    }
}

impl Locked {
    fn ready(&mut self, user_id: &UserId) -> Ready {
        let user = self.roster.user_mut(user_id);
        let quiet_since = user.and_then(|user| user.quiet_since.replace(self.cursor));
        Ready { cursor: self.cursor, unread: self.roster.badges(user_id).collect(), quiet_since }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut locked = self.fanout.locked.lock();
        let has_room = locked.roster.len() <= MOST_KEPT_USERS;
        let Some(user) = locked.roster.user_mut(&self.user) else { return };
        user.outboxes.retain(|outbox| !Arc::ptr_eq(outbox, &self.outbox));
        if self.outbox.transport == Transport::Poll && has_room {
            user.keep_until = Some(Instant::now() + KEPT_BETWEEN_POLLS);
        }
        if user.is_connected() {
            return;
        }

        if user.can_be_forgotten(Instant::now()) {
            locked.roster.remove(&self.user);
        }
        locked.presence_changes.insert(self.user.clone());
    }
}
