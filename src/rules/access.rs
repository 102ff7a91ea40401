//! What one actor may do in one conversation.

use crate::model::{
    Actor, Blocks, Code, ConversationId, ConversationKind, ConversationStatus, Posting, Result, Role, Timestamp,
    state::{ConversationState, Membership, State},
};
use std::time::Duration;

/// A conversation that the actor may see. `member` is `None` for the backend acting as itself.
pub(super) struct Access<'a> {
    pub room: &'a ConversationState,
    pub member: Option<&'a Membership>,
    pub blocks: Blocks,
    is_backend: bool,
    now: Timestamp,
}

impl<'a> Access<'a> {
    pub fn new(state: &'a State, id: ConversationId, actor: &Actor, now: Timestamp) -> Result<Self> {
        let room = state.room(id).ok_or_else(|| Code::NotFound.no_conversation())?;
        let member = actor.user().map(|user| room.member(user).ok_or_else(|| Code::NotMember.no_conversation()));
        let member = member.transpose()?;
        let pair = actor.user().zip(member.and_then(|member| member.peer.as_ref()));
        let blocks = pair.map(|(user, peer)| state.blocks_between(user, peer)).unwrap_or_default();
        Ok(Self { room, member, blocks, is_backend: actor.is_backend(), now })
    }

    /// The backend has an owner's rights everywhere.
    pub fn role(&self) -> Role {
        self.member.map_or(Role::Owner, |member| member.role)
    }

    pub fn is_direct(&self) -> bool {
        self.room.tally.kind == ConversationKind::Direct
    }

    pub fn require_admin(&self, what: &str) -> Result<()> {
        match self.role() {
            Role::Owner | Role::Admin => Ok(()),
            Role::Member => Err(Code::Forbidden.because(format!("only owners and admins may {what}"))),
        }
    }

    /// Either party of a direct conversation passes too.
    pub fn require_manager(&self, what: &str) -> Result<()> {
        if self.is_direct() { Ok(()) } else { self.require_admin(what) }
    }

    pub fn require_owner(&self, what: &str) -> Result<()> {
        if self.role() == Role::Owner {
            Ok(())
        } else {
            Err(Code::Forbidden.because(format!("only owners may {what}")))
        }
    }

    pub fn require_unlocked(&self) -> Result<()> {
        if self.is_backend { Ok(()) } else { require_unlocked(self.room) }
    }

    /// For any way of writing to the others, even a title.
    pub fn require_heard(&self) -> Result<()> {
        if self.blocks.any() {
            return Err(Code::Blocked.because("a block makes this conversation read-only"));
        }
        match self.member.and_then(|member| member.silenced_until).filter(|until| *until > self.now) {
            Some(until) => Err(Code::Silenced.because(format!("you are silenced here until {}", until.format(0)))),
            None => Ok(()),
        }
    }

    pub fn require_writable(&self) -> Result<()> {
        self.require_heard().and_then(|()| require_open(self.room))
    }

    /// For text and files, which an announcement group takes from its admins alone.
    pub fn require_may_post(&self) -> Result<()> {
        self.require_writable()?;
        if self.room.controls.posting == Posting::Admins { self.require_admin("post here") } else { Ok(()) }
    }

    pub fn is_slowed(&self) -> bool {
        self.room.controls.slow_mode_seconds > 0 && self.role() == Role::Member
    }

    pub fn require_rested(&self) -> Result<()> {
        let seconds = self.room.controls.slow_mode_seconds;
        let pause = Duration::from_secs(seconds as u64);
        match self.member.and_then(|it| it.sent_at).filter(|sent| self.is_slowed() && !sent.has_aged(pause, self.now)) {
            Some(sent) => Err(Code::RateLimited(sent.plus(pause).since(self.now))
                .because(format!("slow mode: one message in {seconds} seconds"))),
            None => Ok(()),
        }
    }
}

pub(super) fn require_unlocked(room: &ConversationState) -> Result<()> {
    if room.tally.is_locked(room.controls) {
        Err(Code::Forbidden.because("this conversation is locked"))
    } else {
        Ok(())
    }
}

pub(super) fn require_open(room: &ConversationState) -> Result<()> {
    match room.tally.status {
        ConversationStatus::Active => Ok(()),
        ConversationStatus::Closed => Err(Code::ConversationClosed.because("this conversation is closed")),
    }
}
