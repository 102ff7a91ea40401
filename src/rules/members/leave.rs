//! The command by which a member leaves a group or is removed from it, and the choice of a new owner if the last one
//! goes.

use super::{find_member, has_other_owner, require_group, save_and_announce, wants_member_and_successors};
use crate::{
    model::{
        Actor, ConversationId, Event, Result, Role, UserId, ViewingEnd, Visibility,
        state::{ConversationState, FormerMember, Membership},
    },
    rules::{Command, Draft, Wants},
};
use serde::{Deserialize, Serialize};

/// Ends `user`'s membership. If the actor is that user, they leave. Otherwise they are removed, and can neither view
/// nor join again by themselves. A viewer of an open group can be removed too.
#[derive(Serialize, Deserialize)]
pub struct RemoveMember {
    pub conversation: ConversationId,
    pub user: UserId,
}

impl Command for RemoveMember {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_member_and_successors(wants, self.conversation, actor, &self.user);
        wants.former_member(self.conversation, &self.user);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let Self { conversation, ref user } = *self;
        let access = draft.access(conversation, actor)?;
        let is_removal = actor.user() != Some(user);
        require_group(&access)?;

        if is_removal {
            access.require_admin("remove members")?;
            access.require_unlocked()?;
            access.require_not_blocked_or_silenced()?;

            if let Some(former) = removable_non_member(draft, conversation, user) {
                draft.put_former_member(conversation, user, FormerMember { was_removed: true, ..former });
                draft.end_viewing(conversation, ViewingEnd::Removed, Some(user));
                return Ok(());
            }
        }

        let member = find_member(&access, user)?;
        if is_removal && member.role != Role::Member {
            access.require_owner("remove an owner or an admin")?;
        }
        if is_removal {
            draft.end_viewing(conversation, ViewingEnd::Removed, Some(user));
        }
        remove_member(draft, conversation, user, is_removal)
    }

    fn changes_owners_of(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}

/// Returns the record of a user who is no member, and can be removed all the same.
///
/// In an open group that is anyone, since viewing leaves no trace. In a public group it is someone who has left, who
/// could otherwise leave just before their removal, and join again after it.
fn removable_non_member(draft: &Draft, id: ConversationId, user: &UserId) -> Option<FormerMember> {
    let conversation = draft.state.conversation(id)?;
    match conversation.controls.visibility {
        Visibility::Open => draft.state.viewer(id, user),
        Visibility::Public if conversation.member(user).is_none() => draft.state.former_member(id, user),
        Visibility::Public | Visibility::Private => None,
    }
}

/// Ends a membership. `was_removed` says that an admin or the backend ended it.
///
/// If that leaves a private group without an owner, a successor becomes one. A public group stays without, because its
/// members may be anyone.
pub fn remove_member(draft: &mut Draft, conversation: ConversationId, user: &UserId, was_removed: bool) -> Result<()> {
    let access = draft.access(conversation, &Actor::Backend)?;
    let &Membership { role, silenced_until, sent_at, never_sent, .. } = find_member(&access, user)?;
    let is_private = access.conversation.controls.visibility == Visibility::Private;
    let needs_successor = role == Role::Owner && is_private && !has_other_owner(&access, user);
    let successor = if needs_successor { find_successor(draft, conversation, access.conversation, user) } else { None };

    let now = draft.next_time();
    let tally = draft.touch(conversation, now)?;
    tally.member_count -= 1;
    let member_count = Some(tally.member_count);
    draft.put_member(conversation, user, None);
    let former = FormerMember { was_removed, silenced_until, sent_at, never_sent, only_viewed: false };
    draft.put_former_member(conversation, user, former);
    // The first event is for the user who goes, and the second for those who stay.
    draft.log(Event::ConversationRemoved { conversation, user: user.clone() });
    draft.log(Event::MemberRemoved { conversation, user: user.clone(), member_count });

    if let Some((successor, member)) = successor {
        save_and_announce(draft, conversation, &successor, Membership { role: Role::Owner, ..member })?;
    }
    Ok(())
}

/// Returns who owns the group after `leaver`: the longest-standing member, and a banned one only if there is no other.
/// The store has listed the candidates in that order.
fn find_successor(
    draft: &Draft,
    id: ConversationId,
    conversation: &ConversationState,
    leaver: &UserId,
) -> Option<(UserId, Membership)> {
    let candidates = draft.state.successors.get(&id).map(Vec::as_slice).unwrap_or_default();
    for user in candidates {
        if user != leaver
            && let Some(member) = conversation.member(user)
        {
            return Some((user.clone(), member.clone()));
        }
    }

    // Those who joined in this batch are not among the store's candidates yet.
    let others = conversation.loaded_members().filter(|(user, _)| *user != leaver);
    let (user, member) = others.min_by_key(|(_, member)| member.joined_at)?;
    Some((user.clone(), member.clone()))
}
