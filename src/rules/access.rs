//! Checks what one actor may do in one conversation.
//!
//! A rule first gets an [`Access`], which proves that the actor may see the conversation, and then calls the `require_`
//! methods that its command needs. Their `action` completes the refusal: "only owners may {action}".

use crate::model::{
    Actor, Blocks, Code, ConversationId, ConversationKind, ConversationStatus, Posting, Result, Role, Timestamp,
    state::{ConversationState, FormerMember, Membership, State},
};
use std::time::Duration;

/// A conversation that the actor may see, because they are a member, the backend, or a viewer of an open group.
pub(super) struct Access<'a> {
    pub conversation: &'a ConversationState,
    /// The actor's membership. It is `None` for the backend acting as itself, and for a viewer.
    pub member: Option<&'a Membership>,
    /// What the group keeps of the actor, if they are a viewer.
    viewer: Option<FormerMember>,
    /// The blocks between the actor and the other party of a direct conversation. A group has none.
    pub blocks: Blocks,
    is_backend: bool,
    now: Timestamp,
}

impl<'a> Access<'a> {
    /// Fails if the conversation does not exist, or if the actor is a user who is no member of it.
    pub fn new(state: &'a State, id: ConversationId, actor: &Actor, now: Timestamp) -> Result<Self> {
        let conversation = state.conversation(id).ok_or_else(|| Code::NotFound.no_conversation())?;
        let is_backend = actor.is_backend();
        let Some(user) = actor.user() else {
            return Ok(Self { conversation, member: None, viewer: None, blocks: Blocks::default(), is_backend, now });
        };

        let member = conversation.member(user).ok_or_else(|| Code::NotMember.no_conversation())?;
        let blocks = match &member.peer {
            Some(peer) => state.blocks_between(user, peer),
            None => Blocks::default(),
        };
        Ok(Self { conversation, member: Some(member), viewer: None, blocks, is_backend, now })
    }

    /// Works like [`Self::new`], but also lets in a signed-in viewer of an open group, unless they were removed from it.
    pub fn allowing_viewers(state: &'a State, id: ConversationId, actor: &Actor, now: Timestamp) -> Result<Self> {
        let viewer = actor.user().and_then(|user| state.viewer(id, user));
        if viewer.is_none_or(|viewer| viewer.was_removed) {
            return Self::new(state, id, actor, now);
        }

        actor.require_no_guest("do more than read an open group")?;
        let conversation = state.conversation(id).ok_or_else(|| Code::NotFound.no_conversation())?;
        Ok(Self { conversation, member: None, viewer, blocks: Blocks::default(), is_backend: actor.is_backend(), now })
    }

    /// Returns the actor's role. A viewer has a plain member's, and the backend acting as itself an owner's.
    pub fn role(&self) -> Role {
        match (self.member, self.viewer) {
            (Some(member), _) => member.role,
            (None, Some(_)) => Role::Member,
            (None, None) => Role::Owner,
        }
    }

    fn silenced_until(&self) -> Option<Timestamp> {
        self.member.map_or_else(|| self.viewer?.silenced_until, |member| member.silenced_until)
    }

    fn last_sent_at(&self) -> Option<Timestamp> {
        self.member.map_or_else(|| self.viewer?.sent_at, |member| member.sent_at)
    }

    pub fn is_direct(&self) -> bool {
        self.conversation.tally.kind == ConversationKind::Direct
    }

    pub fn require_admin(&self, action: &str) -> Result<()> {
        match self.role() {
            Role::Owner | Role::Admin => Ok(()),
            Role::Member => Err(Code::Forbidden.because(format!("only owners and admins may {action}"))),
        }
    }

    /// A direct conversation has no admins, so there either party passes.
    pub fn require_admin_if_group(&self, action: &str) -> Result<()> {
        if self.is_direct() { Ok(()) } else { self.require_admin(action) }
    }

    pub fn require_owner(&self, action: &str) -> Result<()> {
        if self.role() != Role::Owner {
            return Err(Code::Forbidden.because(format!("only owners may {action}")));
        }
        Ok(())
    }

    /// A lock holds back only users, so the backend passes.
    pub fn require_unlocked(&self) -> Result<()> {
        if self.is_backend { Ok(()) } else { require_unlocked(self.conversation) }
    }

    /// Guards every way of writing to the other members, even a change of the title.
    pub fn require_not_blocked_or_silenced(&self) -> Result<()> {
        if self.blocks.any() {
            return Err(Code::Blocked.because("a block makes this conversation read-only"));
        }
        if let Some(until) = self.silenced_until()
            && until > self.now
        {
            return Err(Code::Silenced.because(format!("you are silenced here until {}", until.format(0))));
        }
        Ok(())
    }

    pub fn require_writable(&self) -> Result<()> {
        self.require_not_blocked_or_silenced()?;
        require_open(self.conversation)
    }

    /// Guards text and files, which an announcement group takes from its admins alone.
    pub fn require_may_post(&self) -> Result<()> {
        self.require_writable()?;
        if self.conversation.controls.posting == Posting::Admins {
            self.require_admin("post here")?;
        }
        Ok(())
    }

    /// Returns whether slow mode applies to the actor. Owners and admins are exempt.
    pub fn is_in_slow_mode(&self) -> bool {
        self.conversation.controls.slow_mode_seconds > 0 && self.role() == Role::Member
    }

    /// In slow mode, refuses a message that follows the actor's last one too soon.
    pub fn require_slow_mode_pause(&self) -> Result<()> {
        let Some(last_sent_at) = self.last_sent_at() else { return Ok(()) };
        let seconds = self.conversation.controls.slow_mode_seconds;
        let pause = Duration::from_secs(seconds as u64);
        if !self.is_in_slow_mode() || last_sent_at.has_aged(pause, self.now) {
            return Ok(());
        }

        let wait = last_sent_at.plus(pause).since(self.now);
        Err(Code::RateLimited(wait).because(format!("slow mode: one message in {seconds} seconds")))
    }
}

pub(super) fn require_unlocked(conversation: &ConversationState) -> Result<()> {
    if conversation.tally.is_locked(conversation.controls) {
        return Err(Code::Forbidden.because("this conversation is locked"));
    }
    Ok(())
}

pub(super) fn require_open(conversation: &ConversationState) -> Result<()> {
    match conversation.tally.status {
        ConversationStatus::Active => Ok(()),
        ConversationStatus::Closed => Err(Code::ConversationClosed.because("this conversation is closed")),
    }
}
