//! Erases a user with all that they have left behind: profile, devices, memberships, messages, reactions, blocks and
//! projects. An erasure is made of ordinary commands, so every unread count and every client follows.

use super::user_data::{UserConversations, UserMessages};
use crate::{
    model::{Actor, AuditAction, Error, MessageId, Reaction, Result, User, UserId, state::ReactionKey, unless_deleted},
    rules::{DeleteMessage, EraseMembership, EraseProfile, EraseReaction, SetBlock},
    service::{
        chat::projects,
        node::{BULK_ROWS, Caller, Tenant},
    },
    store::{DeviceFilter, HistorySpan, ReactionsOf},
};
use futures_util::{FutureExt, future::try_join_all};

/// Erases the user, and goes on even if the caller hangs up. If it fails, calling it again finishes the job.
pub async fn erase(caller: &Caller, user: UserId) -> Result<()> {
    caller.run(EraseProfile(user.clone())).await?;
    caller.audit(AuditAction::UserErased, &user, "").await?;

    let tenant = caller.tenant.clone();
    let erasing = tokio::spawn(async move { erase_all(&tenant, &user).await });
    erasing.await.map_err(Error::internal)?
}

async fn erase_all(tenant: &Tenant, user: &UserId) -> Result<()> {
    tenant.store.writer().await?.remove_devices(tenant.key, DeviceFilter { user: Some(user), id: None }).await?;
    // Leaving comes first, so that the user can write nothing new as a member while their messages are deleted.
    leave_conversations(tenant, user).await?;
    let mut messages = UserMessages::new(tenant, user);
    while let Some(page) = messages.next().await? {
        delete_messages(tenant, &page).await?;
    }
    remove_reactions_blocks_and_projects(tenant, user).await?;

    let mut db = tenant.store.writer().await?;
    db.lock_head(tenant.key).await?;
    db.drop_user_rows(tenant.key, user).await?;
    // The stored answers of failing webhooks may quote one of the user's messages.
    db.drop_webhook_answers(tenant.key).await?;
    db.commit().await
}

async fn leave_conversations(tenant: &Tenant, user: &UserId) -> Result<()> {
    let leave = |HistorySpan { conversation, .. }| {
        let command = EraseMembership { conversation, user: user.clone() };
        tenant.run(Actor::Backend, command).map(unless_deleted)
    };
    let mut conversations = UserConversations::new(tenant, user);
    while let Some(page) = conversations.next().await? {
        try_join_all(page.into_iter().map(leave)).await?;
    }
    Ok(())
}

/// Removes a page of each kind, again and again until all three are empty. Reactions have no limit, so each page of
/// them starts after the last, and does not pass over the deleted rows that Postgres keeps while a snapshot needs them.
async fn remove_reactions_blocks_and_projects(tenant: &Tenant, user: &UserId) -> Result<()> {
    let withdraw = |reaction: Reaction| {
        let key = ReactionKey { message: reaction.message_id, user: reaction.user_id, emoji: reaction.emoji };
        tenant.run(Actor::Backend, EraseReaction(key)).map(unless_deleted)
    };
    let unblock = |blocked: User| {
        let command = SetBlock { other: blocked.id, is_blocked: false };
        tenant.run(Actor::BackendAs(user.clone()), command)
    };

    let mut last_reaction = None;
    loop {
        let mut db = tenant.reader().await?;
        let reactions =
            db.reaction_page(ReactionsOf::User(tenant.key, user), last_reaction.as_ref(), BULK_ROWS).await?;
        let blocked = db.blocked_users(tenant.key, user, None, BULK_ROWS).await?;
        let owned = db.project_page(tenant.key, Some(user), None, BULK_ROWS).await?;
        drop(db);
        let has_no_reactions = reactions.is_empty() && last_reaction.is_none();
        if has_no_reactions && blocked.is_empty() && owned.is_empty() {
            return Ok(());
        }
        last_reaction = reactions.last().map(Reaction::place);

        for project in owned {
            projects::remove(tenant, project.id).await?;
        }
        try_join_all(reactions.into_iter().map(withdraw)).await?;
        try_join_all(blocked.into_iter().map(unblock)).await?;
    }
}

/// Deletes `messages` as the backend, and passes over those that are gone already. Retention uses this too.
pub(in crate::service) async fn delete_messages(tenant: &Tenant, messages: &[MessageId]) -> Result<()> {
    for chunk in messages.chunks(BULK_ROWS) {
        let delete = |&id: &MessageId| tenant.run(Actor::Backend, DeleteMessage(id)).map(unless_deleted);
        let queued: Vec<_> = chunk.iter().map(delete).collect();
        try_join_all(queued).await?;
    }
    Ok(())
}
