use super::tenant::Tenant;
use crate::{
    model::*,
    rules::Command,
    store::{Db, Scope},
};
use std::sync::Arc;

/// Someone whose credentials were accepted.
#[derive(Clone)]
pub struct Caller {
    pub(super) tenant: Arc<Tenant>,
    pub actor: Actor,
    pub expires_at: Timestamp,
}

impl Caller {
    /// The default tenant's backend runs the node.
    pub fn require_operator(&self) -> Result<()> {
        if self.actor.is_backend() && self.tenant.id == DEFAULT_TENANT {
            return Ok(());
        }
        Err(Code::Forbidden.because("this needs the default tenant's server key"))
    }

    /// Whether the tenant's settings let this caller in now. A connection asks again when they change.
    pub fn check_admitted(&self) -> Result<()> {
        if !self.tenant.policy().settings.messaging_enabled && !self.actor.is_backend() {
            return Err(Code::MessagingDisabled.because("messaging is switched off"));
        }
        Ok(())
    }

    /// Counts one use against this node's own limit.
    pub fn spend(&self, budget: Budget) -> Result<()> {
        self.tenant.policy().budgets.find(budget, &self.actor).map_or(Ok(()), |(limiter, key)| limiter.spend(key))
    }

    /// Counts one use against the limit that all nodes share.
    pub async fn spend_shared(&self, budget: Budget) -> Result<()> {
        let (tenant, budgets) = (&self.tenant, self.tenant.policy().budgets);
        let Some((limiter, key)) = budgets.find(budget, &self.actor) else { return Ok(()) };
        limiter.spend_shared(tenant.cluster.as_ref(), tenant.key.0, key).await
    }

    pub(super) fn run<C: Command>(&self, command: C) -> impl Future<Output = Result<C::Output>> + use<C> {
        self.tenant.writer.run(self.actor.clone(), command)
    }

    pub(super) fn scope(&self) -> Scope<'_> {
        Scope { tenant: self.tenant.key, user: self.actor.user() }
    }

    pub(super) async fn reader(&self) -> Result<Db> {
        self.tenant.store.reader().await
    }

    pub(super) async fn snapshot(&self) -> Result<Db> {
        self.tenant.store.snapshot().await
    }

    pub(super) async fn require_access(&self, db: &mut Db, conversation: ConversationId) -> Result<()> {
        db.require_access(self.tenant.key, conversation, self.actor.user()).await
    }

    pub(super) fn sees_emails(&self) -> bool {
        self.actor.user().is_none()
    }

    pub(super) fn show_user(&self, user: User) -> User {
        if self.sees_emails() { user } else { user.without_email() }
    }

    pub(super) fn show_conversation(&self, conversation: Conversation) -> Conversation {
        if self.sees_emails() { conversation } else { conversation.without_emails() }
    }
}
