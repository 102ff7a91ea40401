use super::{announce, describe, has_other_owner, require_group, target, wants_succession};
use crate::{
    model::{
        Actor, Code, ConversationId, Error, Event, MemberChange, MemberPatch, Result, Role, Timestamp, UserId, limits,
        state::Membership,
    },
    rules::{Command, Draft, Wants, access::Access},
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct UpdateMember {
    pub conversation: ConversationId,
    pub user: UserId,
    pub patch: MemberPatch,
}

impl Command for UpdateMember {
    type Output = MemberChange;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_succession(wants, self.conversation, actor, &self.user);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<MemberChange> {
        let access = draft.access(self.conversation, actor)?;
        let MemberPatch { role, silenced_until } = self.patch;
        match (role, silenced_until) {
            (None, None) => return Err(Error::invalid("role", "is required, unless silencedUntil is given")),
            (Some(_), _) => require_group(&access).and_then(|()| access.require_owner("change roles"))?,
            (None, Some(_)) => access.require_admin("silence members")?,
        }
        let old = target(&access, &self.user)?;
        let silenced_until = silenced_until.map_or(old.silenced_until, |until| until.map(Timestamp::in_milliseconds));
        let new = Membership { role: role.unwrap_or(old.role), silenced_until, ..old.clone() };
        if new != *old {
            access.require_unlocked().and_then(|()| access.require_heard())?;
        }
        if new.role != old.role {
            self.check_role(&access, old)?;
        }
        if new.silenced_until != old.silenced_until {
            self.check_silence(actor, &access, old)?;
        }
        if new == *old {
            return Ok(describe(self.conversation, &self.user, old));
        }
        announce(draft, self.conversation, &self.user, new)
    }

    fn claim(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}

impl UpdateMember {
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

/// Its event carries the member's profile as it is now.
#[derive(Serialize, Deserialize)]
pub struct ShowProfile {
    pub conversation: ConversationId,
    pub user: UserId,
    /// From their first token. A large group's members may all come at once, and each would be told of each.
    pub is_first: bool,
}

impl Command for ShowProfile {
    type Output = ();

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        wants.seat(self.conversation, Some(&self.user));
    }

    fn apply(&self, _: &Actor, draft: &mut Draft) -> Result<()> {
        let room = draft.state.room(self.conversation);
        let room = room.filter(|room| !self.is_first || room.tally.member_count <= limits::RECEIPT_AUDIENCE);
        if let Some(member) = room.and_then(|room| room.member(&self.user)) {
            draft.log(Event::MemberUpdated(describe(self.conversation, &self.user, member)));
        }
        Ok(())
    }
}
