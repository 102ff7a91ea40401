use super::{Page, Paging, conversations, users};
use crate::{
    model::{AuditAction, Conversation, ConversationId, Member, MemberPatch, Micros, Result, Timestamp, UserId},
    rules::{AddMembers, RemoveMember, UpdateMember},
    service::node::{Caller, item_bytes},
};

pub async fn list(caller: &Caller, conversation: ConversationId, paging: Paging) -> Result<Page<Member>> {
    let pager = paging.open::<Micros>("members", 100, 1000)?;
    let mut db = caller.list_snapshot(pager.wanted() * item_bytes::PROFILE).await?;
    caller.require_access(&mut db, conversation).await?;
    let members =
        db.member_page(conversation, pager.after.map_or(Timestamp(i64::MIN), Into::into), pager.wanted()).await?;
    let members = members.into_iter().map(|member| Member { user: caller.show_user(member.user), ..member }).collect();
    pager.page(db.cursor, members, |last| last.joined_at.into())
}

pub async fn add(caller: &Caller, conversation: ConversationId, users: Vec<UserId>) -> Result<Conversation> {
    let count = users.len();
    caller.run(AddMembers { conversation, users }).await?;
    caller.audit_operator(AuditAction::MemberChanged, conversation, &format!("added {count}")).await?;
    conversations::get(&caller.patient(), conversation).await
}

pub async fn update(caller: &Caller, conversation: ConversationId, user: UserId, patch: MemberPatch) -> Result<Member> {
    let change = caller.run(UpdateMember { conversation, user, patch }).await?;
    let how = match (patch.role, patch.silenced_until.flatten()) {
        (Some(role), _) => format!("is {}", role.as_str()),
        (None, Some(until)) => format!("is silenced until {}", until.format(0)),
        (None, None) => "is not silenced".into(),
    };
    caller.audit_operator(AuditAction::MemberChanged, conversation, &format!("{} {how}", change.user)).await?;
    Ok(change.member(caller.show_user(users::find(&caller.patient(), &change.user).await?)))
}

pub async fn remove(caller: &Caller, conversation: ConversationId, user: UserId) -> Result<()> {
    caller.run(RemoveMember { conversation, user: user.clone() }).await?;
    caller.audit_operator(AuditAction::MemberChanged, conversation, &format!("removed {user}")).await
}
