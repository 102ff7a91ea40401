use super::{announce, has_other_owner, require_group, target, wants_succession};
use crate::{
    model::{
        Actor, ConversationId, Event, Result, Role, UserId, Visibility,
        state::{Absence, ConversationState, Membership},
    },
    rules::{Command, Draft, Wants},
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct RemoveMember {
    pub conversation: ConversationId,
    pub user: UserId,
}

impl Command for RemoveMember {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_succession(wants, self.conversation, actor, &self.user);
        wants.absence(self.conversation, &self.user);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let Self { conversation, ref user } = *self;
        let access = draft.access(conversation, actor)?;
        let is_removal = actor.user() != Some(user);
        require_group(&access)?;
        if is_removal {
            access.require_admin("remove members")?;
            access.require_unlocked()?;
            access.require_heard()?;
            // Or leaving first would keep the way back open.
            if access.room.controls.visibility == Visibility::Public
                && access.room.member(user).is_none()
                && let Some(absence) = draft.state.former_member(conversation, user)
            {
                draft.put_absence(conversation, user, Absence { was_removed: true, ..absence });
                return Ok(());
            }
        }
        if target(&access, user)?.role != Role::Member && is_removal {
            access.require_owner("remove an owner or an admin")?;
        }
        dismiss(draft, conversation, user, is_removal)
    }

    fn claim(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}

/// Ends a membership. If that leaves a group without an owner, its longest-standing member becomes
/// one, and a banned member only if there is no other. A public group's may be anyone, so it stays without.
pub fn dismiss(draft: &mut Draft, conversation: ConversationId, user: &UserId, was_removed: bool) -> Result<()> {
    let access = draft.access(conversation, &Actor::Backend)?;
    let &Membership { role, silenced_until, sent_at, .. } = target(&access, user)?;
    let is_private = access.room.controls.visibility == Visibility::Private;
    let needs_heir = role == Role::Owner && is_private && !has_other_owner(&access, user);
    let heir = needs_heir.then(|| heir(draft, conversation, access.room, user)).flatten();

    let now = draft.tick();
    draft.touch(conversation, now)?.member_count -= 1;
    draft.put_member(conversation, user, None);
    draft.put_absence(conversation, user, Absence { was_removed, silenced_until, sent_at });
    draft.log(Event::ConversationRemoved { conversation, user: user.clone() });
    draft.log(Event::MemberRemoved { conversation, user: user.clone() });
    let Some((heir, member)) = heir else { return Ok(()) };
    announce(draft, conversation, &heir, Membership { role: Role::Owner, ..member }).map(drop)
}

fn heir(draft: &Draft, id: ConversationId, room: &ConversationState, leaver: &UserId) -> Option<(UserId, Membership)> {
    let in_line = draft.state.successors.get(&id).into_iter().flatten().filter_map(|it| Some((it, room.member(it)?)));
    // Those who joined in this batch are in no line yet.
    let newcomer = room.loaded_members().filter(|(user, _)| *user != leaver).min_by_key(|(_, it)| it.joined_at);
    in_line.chain(newcomer).find(|(user, _)| *user != leaver).map(|(user, member)| (user.clone(), member.clone()))
}
