//! Lists, adds, changes and removes the members of a conversation. The writer's rules decide who may make each change.
//! A change is audited if the backend names an operator, that is, a person who made it.

use super::{Page, Paging, conversations, users};
use crate::{
    model::{AuditAction, Conversation, ConversationId, Member, MemberPatch, Micros, Result, Timestamp, UserId},
    rules::{AddMembers, RemoveMember, UpdateMember},
    service::node::{Caller, item_bytes},
};

/// Lists the members in the order in which they joined.
pub async fn list(caller: &Caller, conversation: ConversationId, paging: Paging) -> Result<Page<Member>> {
    let pager = paging.open::<Micros>("members", 100, 1000)?;
    let mut db = caller.list_snapshot(pager.rows_to_read() * item_bytes::PROFILE).await?;
    caller.require_access(&mut db, conversation).await?;

    let joined_after = pager.after.map_or(Timestamp(i64::MIN), Into::into);
    let members = db.member_page(conversation, joined_after, pager.rows_to_read()).await?;
    let members = members.into_iter().map(|member| Member { user: caller.show_user(member.user), ..member }).collect();
    pager.page(db.cursor, members, |last| last.joined_at.into())
}

pub async fn add(caller: &Caller, conversation: ConversationId, users: Vec<UserId>) -> Result<Conversation> {
    let count = users.len();
    caller.run(AddMembers { conversation, users }).await?;
    caller.audit_operator(AuditAction::MemberChanged, conversation, &format!("added {count}")).await?;
    conversations::get(&caller.ignoring_timeouts(), conversation).await
}

/// Changes a member's role, or silences a member or a viewer.
pub async fn update(caller: &Caller, conversation: ConversationId, user: UserId, patch: MemberPatch) -> Result<Member> {
    let change = caller.run(UpdateMember { conversation, user, patch }).await?;

    let how = match (patch.role, patch.silenced_until.flatten()) {
        (Some(role), _) => format!("is {}", role.as_str()),
        (None, Some(until)) => format!("is silenced until {}", until.format(0)),
        (None, None) => "is not silenced".into(),
    };
    caller.audit_operator(AuditAction::MemberChanged, conversation, &format!("{} {how}", change.user)).await?;

    // Any id can be silenced in an open group, so the answer must not reveal a stranger's profile.
    let user = users::find_known(&caller.ignoring_timeouts(), &change.user).await?;
    Ok(change.member(user))
}

pub async fn remove(caller: &Caller, conversation: ConversationId, user: UserId) -> Result<()> {
    caller.run(RemoveMember { conversation, user: user.clone() }).await?;
    caller.audit_operator(AuditAction::MemberChanged, conversation, &format!("removed {user}")).await
}
