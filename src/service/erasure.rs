//! Bans, and erasing a user. An erasure is made of ordinary commands, so every count and client follows.

use super::{Caller, tenant::Tenant};
use crate::{
    model::{state::ReactionKey, *},
    rules::{DeleteMessage, ForgetUser, SetBlock, Withdraw, WithdrawReaction},
    store::{ReactionsOf, Stretch},
};
use futures_util::future::try_join_all;

/// Commands in the writer's queue at a time, so that users' own writes keep their turn.
pub(super) const STEP: usize = 128;
const MESSAGES_LOOKED_AT: i64 = 10_000;
/// Every node keeps a tenant's bans in memory.
const BANS: usize = 100_000;

pub async fn set_ban(caller: &Caller, user: UserId, is_banned: bool) -> Result<()> {
    caller.actor.require_backend("ban a user")?;
    let tenant = &caller.tenant;
    if is_banned && tenant.policy().bans.len() >= BANS {
        return Err(Error::invalid("id", format_args!("a tenant has at most {BANS} bans")));
    }
    let mut db = tenant.store.writer().await?;
    db.begin_write().await?;
    db.tenant_for_change(&tenant.id).await?;
    db.set_ban(tenant.key, &user, is_banned).await?;
    db.commit().await?;
    tenant.reload_everywhere(&mut db).await
}

/// It goes on if the caller hangs up. If it fails, calling it again finishes it.
pub async fn erase(caller: &Caller, user: UserId) -> Result<()> {
    caller.run(ForgetUser(user.clone())).await?;
    let tenant = caller.tenant.clone();
    tokio::spawn(async move { erase_all(&tenant, &user).await }).await.map_err(Error::internal)?
}

async fn erase_all(tenant: &Tenant, user: &UserId) -> Result<()> {
    // Leaving comes first, so that nothing new can be written behind the sweep.
    let mut conversations = Conversations::new(tenant, user);
    while let Some(Stretch { conversation, .. }) = conversations.next().await? {
        tenant.writer.run(Actor::Backend, Withdraw { conversation, user: user.clone() }).await?;
    }
    let mut messages = Messages::new(tenant, user);
    while let Some(page) = messages.next().await? {
        delete_all(tenant, &page).await?;
    }
    loop {
        let mut db = tenant.store.reader().await?;
        let reactions = db.reaction_page(ReactionsOf::User(tenant.key, user), None, STEP).await?;
        let blocked = db.blocked_users(tenant.key, user, None, STEP).await?;
        drop(db);
        if reactions.is_empty() && blocked.is_empty() {
            break;
        }
        let withdraw =
            |it: Reaction| WithdrawReaction(ReactionKey { message: it.message_id, user: it.user_id, emoji: it.emoji });
        try_join_all(reactions.into_iter().map(|it| tenant.writer.run(Actor::Backend, withdraw(it)))).await?;
        let unblock = |other: User| {
            tenant.writer.run(Actor::BackendAs(user.clone()), SetBlock { other: other.id, is_blocked: false })
        };
        try_join_all(blocked.into_iter().map(unblock)).await?;
    }
    let mut db = tenant.store.writer().await?;
    db.lock_head(tenant.key).await?;
    db.drop_traces(tenant.key, user).await?;
    db.commit().await
}

pub(super) async fn delete_all(tenant: &Tenant, messages: &[Message]) -> Result<()> {
    let live = messages.iter().filter(|message| message.deleted_at.is_none());
    try_join_all(live.map(|message| tenant.writer.run(Actor::Backend, DeleteMessage(message.id))).collect::<Vec<_>>())
        .await
        .map(drop)
}

/// Walks the conversations that a user is or was in.
pub(super) struct Conversations<'a> {
    tenant: &'a Tenant,
    user: &'a UserId,
    page: std::vec::IntoIter<Stretch>,
    last: Option<ConversationId>,
}

impl<'a> Conversations<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { tenant, user, page: Vec::new().into_iter(), last: None }
    }

    pub async fn next(&mut self) -> Result<Option<Stretch>> {
        if self.page.len() == 0 {
            self.page = self
                .tenant
                .store
                .reader()
                .await?
                .conversations_ever(self.tenant.key, self.user, self.last, STEP)
                .await?
                .into_iter();
        }
        Ok(self.page.next().inspect(|stretch| self.last = Some(stretch.conversation)))
    }
}

/// Walks the messages that a user sent and that are not deleted.
pub(super) struct Messages<'a> {
    conversations: Conversations<'a>,
    rest: Option<Stretch>,
}

impl<'a> Messages<'a> {
    pub fn new(tenant: &'a Tenant, user: &'a UserId) -> Self {
        Self { conversations: Conversations::new(tenant, user), rest: None }
    }

    /// A page may be empty.
    pub async fn next(&mut self) -> Result<Option<Vec<Message>>> {
        let rest = match self.rest.filter(|rest| rest.after < rest.until) {
            Some(rest) => Some(rest),
            None => self.conversations.next().await?,
        };
        let Some(rest) = rest else { return Ok(None) };
        let Conversations { tenant, user, .. } = self.conversations;
        let until = rest.after.plus(MESSAGES_LOOKED_AT).min(rest.until);
        let page = tenant.store.reader().await?.messages_by(user, Stretch { until, ..rest }, STEP).await?;
        self.rest = Some(Stretch { after: page.get(STEP - 1).map_or(until, |last| last.seq), ..rest });
        Ok(Some(page))
    }
}
