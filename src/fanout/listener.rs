use super::{Fanout, Frame, Inner, Outbox, Transport};
use crate::model::{Code, Cursor, Result, Unread, UserId, limits};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// How long a user's state outlives their last poll.
const POLLER_MEMORY: Duration = Duration::from_secs(60);
/// With more people than this in a hub, no state is kept for pollers who are away.
const REMEMBERED_PEOPLE: usize = 100_000;

/// A socket's or a poll's place in the hub, given up when it is dropped.
pub struct Listener {
    fanout: Arc<Fanout>,
    user: UserId,
    pub outbox: Arc<Outbox>,
}

/// A user's state at one cursor. A listener's outbox gets every event after it.
pub struct Ready {
    pub cursor: Cursor,
    pub unread: Unread,
    /// An earlier cursor since which the user is known to have had no event.
    pub quiet_since: Option<Cursor>,
}

impl Fanout {
    /// `None` if the user's state is not loaded: that takes a handover.
    pub fn attach(self: &Arc<Self>, user: &UserId, outbox: &Arc<Outbox>) -> Result<Option<(Listener, Ready)>> {
        Listener::attach(self, &mut self.inner.lock(), user, outbox)
    }
}

impl Listener {
    pub(super) fn attach(
        fanout: &Arc<Fanout>,
        inner: &mut Inner,
        user: &UserId,
        outbox: &Arc<Outbox>,
    ) -> Result<Option<(Self, Ready)>> {
        let Some(person) = inner.roster.person(user) else { return Ok(None) };
        if person.outboxes.iter().filter(|other| other.transport == outbox.transport).count()
            >= limits::SOCKETS_PER_USER
        {
            let detail = format!("a user may hold {} sockets and as many polls on a node", limits::SOCKETS_PER_USER);
            return Err(Code::RateLimited(Duration::from_secs(1)).because(detail));
        }
        person.outboxes.push(outbox.clone());
        if person.outboxes.len() == 1 {
            inner.movers.insert(user.clone());
        }
        Ok(Some((Self { fanout: fanout.clone(), user: user.clone(), outbox: outbox.clone() }, inner.ready(user))))
    }

    /// Calls `then` with a cursor that no event still to be queued comes before.
    pub fn at_cursor(&self, then: impl FnOnce(Cursor)) {
        then(self.fanout.inner.lock().cursor);
    }

    /// The frames queued so far, and the state that they lead to. `None` if the outbox was closed.
    pub fn drain(&self) -> Option<(Vec<Frame>, Ready)> {
        let mut fanout = self.fanout.inner.lock();
        Some((self.outbox.take_all()?, fanout.ready(&self.user)))
    }
}

impl Inner {
    fn ready(&mut self, user: &UserId) -> Ready {
        let quiet_since = self.roster.person(user).and_then(|person| person.quiet_since.replace(self.cursor));
        Ready { cursor: self.cursor, unread: self.roster.badges(user).collect(), quiet_since }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut fanout = self.fanout.inner.lock();
        let has_room = fanout.roster.len() <= REMEMBERED_PEOPLE;
        let Some(person) = fanout.roster.person(&self.user) else { return };
        person.outboxes.retain(|outbox| !Arc::ptr_eq(outbox, &self.outbox));
        if self.outbox.transport == Transport::Poll && has_room {
            person.keep_until = Some(Instant::now() + POLLER_MEMORY);
        }
        if !person.outboxes.is_empty() {
            return;
        }
        if person.keep_until < Some(Instant::now()) {
            fanout.roster.remove(&self.user);
        }
        fanout.movers.insert(self.user.clone());
    }
}
