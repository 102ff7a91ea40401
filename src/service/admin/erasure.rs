//! Erasing a user. It is made of ordinary commands, so every count and client follows.

use super::user_data::{Conversations, Messages};
use crate::{
    model::{Actor, AuditAction, Error, MessageId, Reaction, Result, User, UserId, state::ReactionKey, unless_deleted},
    rules::{DeleteMessage, ForgetUser, SetBlock, Withdraw, WithdrawReaction},
    service::{
        chat::projects,
        node::{Caller, STEP, Tenant},
    },
    store::{DeviceFilter, ReactionsOf, Stretch},
};
use futures_util::{FutureExt, future::try_join_all};

/// It goes on if the caller hangs up. If it fails, calling it again finishes it.
pub async fn erase(caller: &Caller, user: UserId) -> Result<()> {
    caller.run(ForgetUser(user.clone())).await?;
    caller.audit(AuditAction::UserErased, &user, "").await?;
    let tenant = caller.tenant.clone();
    tokio::spawn(async move { erase_all(&tenant, &user).await }).await.map_err(Error::internal)?
}

async fn erase_all(tenant: &Tenant, user: &UserId) -> Result<()> {
    tenant.store.writer().await?.remove_devices(tenant.key, DeviceFilter { user: Some(user), id: None }).await?;
    // Leaving comes first, so that nothing new can be written behind the sweep.
    let mut conversations = Conversations::new(tenant, user);
    while let Some(page) = conversations.next().await? {
        let withdraw = |Stretch { conversation, .. }| Withdraw { conversation, user: user.clone() };
        try_join_all(page.into_iter().map(|it| tenant.run(Actor::Backend, withdraw(it)).map(unless_deleted))).await?;
    }
    let mut messages = Messages::new(tenant, user);
    while let Some(page) = messages.next().await? {
        delete_all(tenant, &page).await?;
    }
    loop {
        let mut db = tenant.reader().await?;
        let reactions = db.reaction_page(ReactionsOf::User(tenant.key, user), None, STEP).await?;
        let blocked = db.blocked_users(tenant.key, user, None, STEP).await?;
        let owned = db.project_page(tenant.key, Some(user), None, STEP).await?;
        drop(db);
        if reactions.is_empty() && blocked.is_empty() && owned.is_empty() {
            break;
        }
        for project in owned {
            projects::remove(tenant, project.id).await?;
        }
        let withdraw =
            |it: Reaction| WithdrawReaction(ReactionKey { message: it.message_id, user: it.user_id, emoji: it.emoji });
        try_join_all(reactions.into_iter().map(|it| tenant.run(Actor::Backend, withdraw(it)).map(unless_deleted)))
            .await?;
        let unblock =
            |other: User| tenant.run(Actor::BackendAs(user.clone()), SetBlock { other: other.id, is_blocked: false });
        try_join_all(blocked.into_iter().map(unblock)).await?;
    }
    let mut db = tenant.store.writer().await?;
    db.lock_head(tenant.key).await?;
    db.drop_user_rows(tenant.key, user).await?;
    db.drop_webhook_answers(tenant.key).await?;
    db.commit().await
}

pub(in crate::service) async fn delete_all(tenant: &Tenant, messages: &[MessageId]) -> Result<()> {
    for step in messages.chunks(STEP) {
        try_join_all(
            step.iter()
                .map(|&id| tenant.run(Actor::Backend, DeleteMessage(id)).map(unless_deleted))
                .collect::<Vec<_>>(),
        )
        .await?;
    }
    Ok(())
}
