use super::{access::Access, bans::banned, policy::Terms};
use crate::model::{
    Actor, Code, ConversationId, Cursor, Entry, Event, Message, MessageId, Position, Result, Timestamp, UserId,
    state::{Absence, Changes, Head, Membership, State, Tally},
};
use std::sync::Arc;

/// A batch being decided: the loaded state as the commands so far have left it, and what they changed.
pub struct Draft<'a> {
    pub(super) state: &'a mut State,
    pub(super) changes: Changes,
    pub(super) terms: &'a Terms,
    /// The wall clock, for all that expires. The times of [`Self::tick`] may be ahead of it.
    pub(super) wall: Timestamp,
    head: Head,
    tag: i64,
}

impl<'a> Draft<'a> {
    pub fn new(state: &'a mut State, terms: &'a Terms, head: Head, now: Timestamp, tag: i64) -> Self {
        // Even a batch that logs nothing moves the head, so that other nodes can tell that it was written.
        let head = Head { clock: now.max(Timestamp(head.clock.0 + 1)), ..head };
        Self { state, changes: Changes::default(), terms, wall: now, head, tag }
    }

    pub fn finish(self) -> (Changes, Head) {
        (self.changes, self.head)
    }

    pub fn clock(&self) -> Timestamp {
        self.head.clock
    }

    pub fn message(&self, id: MessageId) -> Option<&Arc<Message>> {
        self.state.message(id)
    }

    pub fn may_see(&self, message: &Message, actor: &Actor) -> bool {
        let room = self.state.room(message.conversation_id);
        actor.user().is_none_or(|user| room.is_some_and(|room| room.member(user).is_some()))
    }

    /// It reads what [`super::Wants::ban`] has loaded.
    pub fn require_unbanned(&self, user: &UserId) -> Result<()> {
        match self.state.bans.get(user) {
            Some(&Some(until)) if until > self.wall => Err(banned(until)),
            _ => Ok(()),
        }
    }

    /// A time later than any given out before.
    pub(super) fn tick(&mut self) -> Timestamp {
        self.head.clock.0 += 1;
        self.head.clock
    }

    pub(super) fn log(&mut self, event: Event) -> Position {
        self.head.cursor = Cursor { position: Position(self.head.cursor.position.0 + 1), tag: self.tag };
        self.changes.entries.push(Entry { cursor: self.head.cursor, at: self.head.clock, wall: self.wall, event });
        self.head.cursor.position
    }

    pub(super) fn access(&self, id: ConversationId, actor: &Actor) -> Result<Access<'_>> {
        Access::new(self.state, id, actor, self.wall)
    }

    /// The conversation's tally, marked as changed at `now`.
    pub(super) fn touch(&mut self, id: ConversationId, now: Timestamp) -> Result<&mut Tally> {
        let tally = &mut self.state.room_mut(id).ok_or_else(|| Code::NotFound.no_conversation())?.tally;
        self.changes.tallies.insert(id);
        tally.updated_at = now;
        tally.version += 1;
        Ok(tally)
    }

    /// Stores a membership, or with `None` ends it.
    pub(super) fn put_member(&mut self, id: ConversationId, user: &UserId, member: Option<Membership>) {
        if let Some(room) = self.state.room_mut(id) {
            room.members.insert(user.clone(), member);
            self.changes.members.insert((id, user.clone()));
        }
    }

    pub(super) fn put_absence(&mut self, id: ConversationId, user: &UserId, absence: Absence) {
        self.state.absences.insert((id, user.clone()), Some(absence));
        self.changes.absences.insert((id, user.clone()));
    }

    pub(super) fn refuse_blocked(&self, actor: &Actor, others: &[UserId]) -> Result<()> {
        let blocked = |other: &&UserId| actor.user().is_some_and(|user| self.state.blocks_between(user, other).any());
        match others.iter().find(blocked) {
            Some(other) => Err(Code::Blocked.because(format!("memberIds: there is a block between you and {other}"))),
            None => Ok(()),
        }
    }
}
