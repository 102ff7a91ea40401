//! The commands about a member who stays: one changes their role or silences them, and one shows the others their new
//! profile.

use super::{
    find_member, has_other_owner, member_change, require_group, save_and_announce, wants_member_and_successors,
};
use crate::{
    model::{
        Actor, Code, ConversationId, Error, Event, MemberChange, MemberPatch, Result, Role, Timestamp, UserId, limits,
        state::{FormerMember, Membership},
    },
    rules::{Command, Draft, Wants, access::Access},
};
use serde::{Deserialize, Serialize};

/// Changes a member's role, or the time until which a member or a viewer may not write.
#[derive(Serialize, Deserialize)]
pub struct UpdateMember {
    pub conversation: ConversationId,
    pub user: UserId,
    pub patch: MemberPatch,
}

impl Command for UpdateMember {
    type Output = MemberChange;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_member_and_successors(wants, self.conversation, actor, &self.user);
        wants.viewer(self.conversation, &self.user);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<MemberChange> {
        let access = draft.access(self.conversation, actor)?;
        self.check_actor(&access)?;
        if self.patch.role.is_none()
            && let Some(viewer) = draft.state.viewer(self.conversation, &self.user)
        {
            access.require_unlocked()?;
            access.require_not_blocked_or_silenced()?;
            return Ok(self.silence_viewer(draft, viewer));
        }

        let old = find_member(&access, &self.user)?;
        let role = self.patch.role.unwrap_or(old.role);
        let silenced_until = self.patched_silence(old.silenced_until);
        let new = Membership { role, silenced_until, ..old.clone() };
        if new == *old {
            return Ok(member_change(self.conversation, &self.user, old));
        }

        access.require_unlocked()?;
        access.require_not_blocked_or_silenced()?;
        if new.role != old.role {
            self.check_role(&access, old)?;
        }
        if new.silenced_until != old.silenced_until {
            self.check_silence(actor, &access, old)?;
        }
        save_and_announce(draft, self.conversation, &self.user, new)
    }

    fn changes_owners_of(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}

impl UpdateMember {
    fn patched_silence(&self, old: Option<Timestamp>) -> Option<Timestamp> {
        match self.patch.silenced_until {
            // Clients see milliseconds, so one that sends back the time it has read must not cause a change.
            Some(until) => until.map(Timestamp::in_milliseconds),
            None => old,
        }
    }

    /// Sets a viewer's silence, and describes them as a member who has just joined. It logs no event, since clients
    /// would take the viewer for a member.
    fn silence_viewer(&self, draft: &mut Draft, old: FormerMember) -> MemberChange {
        let silenced_until = self.patched_silence(old.silenced_until);
        if silenced_until != old.silenced_until {
            draft.put_former_member(self.conversation, &self.user, FormerMember { silenced_until, ..old });
        }

        let now = draft.clock();
        let as_member = Membership { silenced_until, joined_at: now, updated_at: now, ..Membership::default() };
        member_change(self.conversation, &self.user, &as_member)
    }

    /// Checks that the actor's role allows this kind of patch, whomever it is about.
    fn check_actor(&self, access: &Access) -> Result<()> {
        if self.patch.role.is_some() {
            require_group(access)?;
            access.require_owner("change roles")
        } else if self.patch.silenced_until.is_some() {
            access.require_admin("silence members")
        } else {
            Err(Error::invalid("role", "is required, unless silencedUntil is given"))
        }
    }

    fn check_role(&self, access: &Access, old: &Membership) -> Result<()> {
        if old.role == Role::Owner && !has_other_owner(access, &self.user) {
            return Err(Error::invalid("role", "a group needs an owner; make someone else one first"));
        }
        Ok(())
    }

    fn check_silence(&self, actor: &Actor, access: &Access, old: &Membership) -> Result<()> {
        if actor.user() == Some(&self.user) {
            return Err(Code::Forbidden.because("silencedUntil: no one sets their own"));
        }
        if old.role == Role::Member { Ok(()) } else { access.require_owner("silence an owner or an admin") }
    }
}

/// Tells a conversation that a member's profile has changed. It only logs `member.updated`, since that event is sent
/// with the profile as it is then.
#[derive(Serialize, Deserialize)]
pub struct AnnounceProfile {
    pub conversation: ConversationId,
    pub user: UserId,
    /// Whether the profile comes from the user's first token. That is not announced in a large group, whose members may
    /// all sign in at once, and would each be told of all the others.
    pub is_first: bool,
}

impl Command for AnnounceProfile {
    type Output = ();

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        wants.conversation(self.conversation, Some(&self.user));
    }

    fn apply(&self, _: &Actor, draft: &mut Draft) -> Result<()> {
        let Some(conversation) = draft.state.conversation(self.conversation) else { return Ok(()) };
        if self.is_first && conversation.tally.member_count > limits::RECEIPT_AUDIENCE {
            return Ok(());
        }
        if let Some(member) = conversation.member(&self.user) {
            draft.log(Event::MemberUpdated(member_change(self.conversation, &self.user, member)));
        }
        Ok(())
    }
}
