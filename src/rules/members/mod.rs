//! The rules for members. The commands for joining, changing and leaving are in the submodules, and this file holds the
//! steps that they share.

mod change;
mod join;
mod leave;
mod participation;

pub use self::{
    change::{AnnounceProfile, UpdateMember},
    join::{AddMembers, Join},
    leave::RemoveMember,
};
pub(super) use self::{
    join::add_members,
    leave::remove_member,
    participation::{record_reaction, record_send},
};

use super::{Draft, Wants, access::Access};
use crate::model::{Actor, Code, ConversationId, Error, Event, MemberChange, Result, Role, UserId, state::Membership};

/// Asks for the memberships of the actor and of `target`. If `target` is an owner, it also asks for the other owners
/// and for who would take over.
pub(super) fn wants_member_and_successors(
    wants: &mut Wants,
    conversation: ConversationId,
    actor: &Actor,
    target: &UserId,
) {
    wants.conversation(conversation, actor.user());
    wants.conversation(conversation, Some(target));
    wants.successors(conversation, target);
}

fn require_group(access: &Access) -> Result<()> {
    if access.is_direct() { Err(Error::invalid("members", "those of a direct conversation are fixed")) } else { Ok(()) }
}

fn find_member<'a>(access: &Access<'a>, user: &UserId) -> Result<&'a Membership> {
    access.conversation.member(user).ok_or_else(|| Code::NotFound.because("userId: no such member"))
}

/// Returns whether someone besides `user` owns the group. It relies on [`wants_member_and_successors`], which loads two
/// owners if there are that many.
fn has_other_owner(access: &Access, user: &UserId) -> bool {
    access.conversation.loaded_members().any(|(other, member)| other != user && member.role == Role::Owner)
}

/// Stores a changed membership, and tells all members of it.
fn save_and_announce(draft: &mut Draft, id: ConversationId, user: &UserId, member: Membership) -> Result<MemberChange> {
    let member = Membership { updated_at: draft.next_time(), ..member };
    draft.touch(id, member.updated_at)?;
    let change = member_change(id, user, &member);
    draft.log(Event::MemberUpdated(change.clone()));
    draft.put_member(id, user, Some(member));
    Ok(change)
}

/// Returns the part of a membership that the other members may see.
fn member_change(conversation: ConversationId, user: &UserId, member: &Membership) -> MemberChange {
    MemberChange {
        conversation,
        user: user.clone(),
        role: member.role,
        // The others see the public receipt, and never the private read marker.
        read_seq: member.receipt_seq,
        last_read_at: member.last_read_at.map(Into::into),
        joined_at: member.joined_at.into(),
        updated_at: member.updated_at.into(),
        silenced_until: member.silenced_until.map(Into::into),
        member_count: None,
    }
}
