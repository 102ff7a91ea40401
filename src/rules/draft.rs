//! The batch of commands that the writer is deciding, before anything is saved.
//!
//! Each rule reads and changes the rows in memory through a [`Draft`], so it sees what earlier commands of the batch
//! did. The draft also notes which rows to save, and gives out times and log positions.

use super::{access::Access, bans::banned_error, policy::ChatPolicy};
use crate::model::{
    Actor, Code, ConversationId, Cursor, Entry, Event, Message, MessageId, Position, Result, Timestamp, UserId,
    ViewingEnd,
    state::{Changes, ConversationState, FormerMember, Head, Membership, State, Tally},
};
use std::sync::Arc;

/// A batch being decided. Whoever changes a row in `state` must also note it in `changes`, or it will not be saved.
pub struct Draft<'a> {
    /// The loaded rows, as the commands so far have left them.
    pub(super) state: &'a mut State,
    pub(super) changes: Changes,
    /// What the tenant's settings allow.
    pub(super) policy: &'a ChatPolicy,
    /// The real time, by which everything expires. The times of [`Self::next_time`] may be ahead of it.
    pub(super) wall_clock: Timestamp,
    /// The end of the tenant's log, and the last time given out.
    head: Head,
    /// The random number in all cursors of this batch, which tells them from those of a restored database.
    tag: i64,
}

impl<'a> Draft<'a> {
    pub fn new(state: &'a mut State, policy: &'a ChatPolicy, head: Head, now: Timestamp, tag: i64) -> Self {
        // Even a batch that logs nothing moves the head, so that other nodes can tell that it was written.
        let head = Head { clock: now.max(Timestamp(head.clock.0 + 1)), ..head };
        Self { state, changes: Changes::default(), policy, wall_clock: now, head, tag }
    }

    /// Returns what must be saved, and the new end of the log.
    pub fn finish(self) -> (Changes, Head) {
        (self.changes, self.head)
    }

    /// Returns the last time given out.
    pub fn clock(&self) -> Timestamp {
        self.head.clock
    }

    pub fn message(&self, id: MessageId) -> Option<&Arc<Message>> {
        self.state.message(id)
    }

    /// Returns whether the actor is a member or a viewer of the message's conversation, or the backend acting as itself.
    pub fn may_see(&self, message: &Message, actor: &Actor) -> bool {
        actor.user().is_none() || self.access_allowing_viewers(message.conversation_id, actor).is_ok()
    }

    /// Refuses a banned user. Their ban must have been loaded through [`super::Wants::ban`].
    pub fn require_unbanned(&self, user: &UserId) -> Result<()> {
        match self.state.bans.get(user) {
            Some(&Some(until)) if until > self.wall_clock => Err(banned_error(until)),
            _ => Ok(()),
        }
    }

    /// Returns a time later than any given out before, so that times alone order a tenant's writes.
    pub(super) fn next_time(&mut self) -> Timestamp {
        self.head.clock.0 += 1;
        self.head.clock
    }

    /// Appends an event to the tenant's log, and returns its position.
    pub(super) fn log(&mut self, event: Event) -> Position {
        let position = Position(self.head.cursor.position.0 + 1);
        self.head.cursor = Cursor { position, tag: self.tag };
        self.changes.entries.push(Entry {
            cursor: self.head.cursor,
            at: self.head.clock,
            wall: self.wall_clock,
            event,
        });
        position
    }

    /// Returns what the actor may do in the conversation, or fails if they are a user who is no member.
    pub(super) fn access(&self, id: ConversationId, actor: &Actor) -> Result<Access<'_>> {
        Access::new(self.state, id, actor, self.wall_clock)
    }

    /// Works like [`Self::access`], for what a viewer of an open group may do too. The command must have asked for
    /// [`super::Wants::conversation_for`].
    pub(super) fn access_allowing_viewers(&self, id: ConversationId, actor: &Actor) -> Result<Access<'_>> {
        Access::allowing_viewers(self.state, id, actor, self.wall_clock)
    }

    /// Marks the conversation as changed at `now`, and returns its counters for the caller to update.
    pub(super) fn touch(&mut self, id: ConversationId, now: Timestamp) -> Result<&mut Tally> {
        let conversation = self.state.conversation_mut(id).ok_or_else(|| Code::NotFound.no_conversation())?;
        self.changes.tallies.insert(id);

        let tally = &mut conversation.tally;
        tally.updated_at = now;
        tally.version += 1;
        Ok(tally)
    }

    /// Stores a membership, or ends it if `member` is `None`.
    pub(super) fn put_member(&mut self, id: ConversationId, user: &UserId, member: Option<Membership>) {
        if let Some(conversation) = self.state.conversation_mut(id) {
            conversation.members.insert(user.clone(), member);
            self.changes.members.insert((id, user.clone()));
        }
    }

    pub(super) fn put_former_member(&mut self, id: ConversationId, user: &UserId, former: FormerMember) {
        self.state.former_members.insert((id, user.clone()), Some(former));
        self.changes.former_members.insert((id, user.clone()));
    }

    /// If the group is open, ends the subscriptions to it: all of them, or with `user` that user's alone.
    pub(super) fn end_viewing(&mut self, id: ConversationId, reason: ViewingEnd, user: Option<&UserId>) {
        if self.state.conversation(id).is_some_and(ConversationState::is_open) {
            self.log(Event::ViewingEnded { conversation: id, reason, user: user.cloned() });
        }
    }

    /// Refuses if there is a block, in either direction, between the actor and any of `others`.
    pub(super) fn require_no_blocks(&self, actor: &Actor, others: &[UserId]) -> Result<()> {
        let Some(user) = actor.user() else { return Ok(()) };
        match others.iter().find(|other| self.state.blocks_between(user, other).any()) {
            Some(other) => Err(Code::Blocked.because(format!("memberIds: there is a block between you and {other}"))),
            None => Ok(()),
        }
    }
}
