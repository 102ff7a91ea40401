//! What the rules about members share.

mod change;
mod join;
mod leave;

pub use self::{
    change::{ShowProfile, UpdateMember},
    join::{AddMembers, Join},
    leave::RemoveMember,
};
pub(super) use self::{
    join::{admit, weight},
    leave::dismiss,
};

use super::{Draft, Wants, access::Access};
use crate::model::{Actor, Code, ConversationId, Error, Event, MemberChange, Result, Role, UserId, state::Membership};

pub(super) fn wants_succession(wants: &mut Wants, conversation: ConversationId, actor: &Actor, target: &UserId) {
    wants.seat(conversation, actor.user());
    wants.seat(conversation, Some(target));
    wants.successors(conversation, target);
}

fn require_group(access: &Access) -> Result<()> {
    if access.is_direct() { Err(Error::invalid("members", "those of a direct conversation are fixed")) } else { Ok(()) }
}

fn target<'a>(access: &Access<'a>, user: &UserId) -> Result<&'a Membership> {
    access.room.member(user).ok_or_else(|| Code::NotFound.because("userId: no such member"))
}

fn has_other_owner(access: &Access, user: &UserId) -> bool {
    access.room.loaded_members().any(|(other, member)| other != user && member.role == Role::Owner)
}

/// Stores a change that the other members see.
fn announce(draft: &mut Draft, id: ConversationId, user: &UserId, member: Membership) -> Result<MemberChange> {
    let member = Membership { updated_at: draft.tick(), ..member };
    draft.touch(id, member.updated_at)?;
    let change = describe(id, user, &member);
    draft.log(Event::MemberUpdated(change.clone()));
    draft.put_member(id, user, Some(member));
    Ok(change)
}

fn describe(conversation: ConversationId, user: &UserId, member: &Membership) -> MemberChange {
    MemberChange {
        conversation,
        user: user.clone(),
        role: member.role,
        read_seq: member.receipt_seq,
        last_read_at: member.last_read_at.map(Into::into),
        joined_at: member.joined_at.into(),
        updated_at: member.updated_at.into(),
        silenced_until: member.silenced_until.map(Into::into),
    }
}
