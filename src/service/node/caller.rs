use super::{
    answers::AnswerLease,
    shares::{Shares, Turn},
    tenant::Tenant,
};
use crate::{
    auth::Authenticator,
    model::{
        Actor, Budget, Code, Conversation, ConversationId, DEFAULT_TENANT, Label, Message, RateLimits, Result,
        Timestamp, User,
    },
    rules::{Command, Made, Terms, WriteCommand, banned},
    store::{Db, Scope, Snapshot},
    writer::{self, Origin},
};
use futures_util::{TryFutureExt, future};
use std::sync::Arc;

/// A write counts as one more call for so many rows, and a search as one more search for so many that it opens.
const ROWS_PER_CALL: usize = 20;
const ROWS_PER_SEARCH: usize = 2000;

/// Someone whose credentials were accepted.
#[derive(Clone)]
pub struct Caller {
    pub(in crate::service) tenant: Arc<Tenant>,
    /// The one that accepted the credentials.
    pub(in crate::service) authenticator: Arc<Authenticator>,
    pub actor: Actor,
    /// The person for whom the backend calls.
    pub(in crate::service) operator: Option<Label>,
    pub(in crate::service) admitted_at: Timestamp,
    pub expires_at: Timestamp,
    /// Whether their reads wait for a turn however long that takes, even with rate limits.
    pub(in crate::service) is_patient: bool,
    /// `None` on a socket.
    pub(super) answer: Option<AnswerLease>,
}

impl Caller {
    /// The default tenant's backend runs the node.
    pub fn require_operator(&self) -> Result<()> {
        if matches!(self.actor, Actor::Backend) && self.tenant.id == DEFAULT_TENANT {
            return Ok(());
        }
        Err(Code::Forbidden.because("this needs the default tenant's server key"))
    }

    /// Whether the tenant's secrets and settings let this caller in now. A connection asks again when they change.
    pub fn check_admitted(&self) -> Result<()> {
        if self.tenant.retired.is_cancelled() {
            return Err(Code::Unauthenticated.because("no such tenant"));
        }
        let policy = self.tenant.policy();
        if !policy.authenticator.upholds(&self.authenticator, &self.actor) {
            return Err(Code::Unauthenticated.because("token: the tenant's secret has been replaced"));
        }
        if let Some(until) = self.actor.user().and_then(|user| self.tenant.fanout.banned_until(user)) {
            return Err(banned(until));
        }
        if self.actor.user().and_then(|user| self.tenant.fanout.erased_at(user)) > Some(self.admitted_at) {
            return Err(Code::Banned.because("this user has been erased"));
        }
        if self.actor.is_guest() && !policy.terms.guests_enabled {
            return Err(Code::Unauthenticated.because("guests are not enabled here; a bearer token is required"));
        }
        if !policy.terms.messaging_enabled && !self.actor.is_backend() {
            return Err(Code::MessagingDisabled.because("messaging is switched off"));
        }
        Ok(())
    }

    /// For what lasts long, such as a replay.
    pub fn check_still_admitted(&self) -> Result<()> {
        if self.expires_at <= Timestamp::now() {
            return Err(Code::Unauthenticated.because("token: expired"));
        }
        self.check_admitted()
    }

    /// Counts one use against this node's own limit.
    pub fn spend(&self, budget: Budget) -> Result<()> {
        self.tenant.policy().budgets.find(budget, &self.actor).map_or(Ok(()), |(limiter, key)| limiter.spend(key))
    }

    /// Counts one use against the limit that all nodes share.
    pub async fn spend_shared(&self, budget: Budget) -> Result<()> {
        let tenant = &self.tenant;
        let budgets = &self.tenant.policy().budgets;
        let Some((limiter, key)) = budgets.find(budget, &self.actor) else { return Ok(()) };
        limiter.spend_shared(tenant.cluster.as_ref(), tenant.key.0, key).await
    }

    /// Counts one use if the command would make something new. Apps repeat a call to get what it made, which is free.
    pub(in crate::service) async fn spend_if_new<T, C>(&self, budget: Budget, command: &C) -> Result<()>
    where
        C: Command<Output = Made<T>>,
    {
        if self.is_limited() && !self.actor.is_backend() && self.rehearse(command).await?.is_new {
            self.spend_shared(budget).await?;
        }
        Ok(())
    }

    /// Counts one call against the creator inbox's quota for a user and a route.
    pub async fn spend_route_quota(&self, route: &str) -> Result<()> {
        let budgets = &self.tenant.policy().budgets;
        let user = self.actor.require_user()?;
        let Some(quota) = &budgets.route_quota else { return Ok(()) };
        quota.spend(self.tenant.cluster.as_ref(), format!("{route}:{}:{user}", self.tenant.key.0)).await
    }

    pub(in crate::service) fn terms(&self) -> Arc<Terms> {
        self.tenant.policy().terms.clone()
    }

    pub(in crate::service) fn run<C: WriteCommand>(
        &self,
        command: C,
    ) -> impl Future<Output = Result<C::Output>> + use<C> {
        let heavy = (command.rows() >= ROWS_PER_CALL).then(|| (self.clone(), command.rows() / ROWS_PER_CALL));
        // A slow body may have outlasted their welcome.
        let queued = self.check_admitted().map(|()| self.tenant.writer.run(self.origin(), self.actor.clone(), command));
        future::ready(queued).try_flatten().inspect_ok(|_| {
            heavy.into_iter().for_each(|(caller, calls)| caller.charge(Budget::Calls, calls));
        })
    }

    /// Like [`Self::run`], but calls `reply` just before the command's events are delivered.
    pub(in crate::service) fn run_then<C: WriteCommand>(
        &self,
        command: C,
        reply: impl FnOnce(Result<C::Output>) + Send + 'static,
    ) {
        self.tenant.writer.run_then(self.origin(), self.actor.clone(), command, reply);
    }

    /// What the command would give now. Nothing is written.
    pub(in crate::service) async fn rehearse<C: Command>(&self, command: &C) -> Result<C::Output> {
        writer::rehearse(self.reader().await?, self.tenant.key, &self.terms(), &self.actor, command).await
    }

    fn origin(&self) -> Origin {
        Origin::Caller { is_limited: self.is_limited() }
    }

    fn is_limited(&self) -> bool {
        self.tenant.policy().budgets.limits != RateLimits::Off
    }

    fn charge(&self, budget: Budget, uses: usize) {
        if let Some((limiter, key)) = self.tenant.policy().budgets.find(budget, &self.actor).filter(|_| uses > 0) {
            limiter.charge(key, uses.try_into().unwrap_or(u32::MAX));
        }
    }

    /// Gives the rows that are left over, to be charged with the next.
    pub(in crate::service) fn charge_search(&self, opened: usize) -> usize {
        self.charge(Budget::Searches, opened / ROWS_PER_SEARCH);
        opened % ROWS_PER_SEARCH
    }

    /// For the reads that follow a write: a 429 would say that it was not made.
    pub(in crate::service) fn patient(&self) -> Self {
        Self { is_patient: true, ..self.clone() }
    }

    pub(in crate::service) async fn take_turn(&self, shares: &Shares) -> Result<Turn> {
        self.take_turns(shares, 1).await
    }

    pub(super) async fn take_turns(&self, shares: &Shares, count: usize) -> Result<Turn> {
        let turn = shares.take_many(&self.actor, count, self.is_patient || !self.is_limited()).await?;
        // The wait may have outlasted their welcome.
        if self.is_patient { Ok(turn) } else { self.check_admitted().map(|()| turn) }
    }

    pub(in crate::service) fn scope(&self) -> Scope<'_> {
        Scope { tenant: self.tenant.key, user: self.actor.user() }
    }

    pub(in crate::service) async fn reader(&self) -> Result<Db> {
        let turn = self.take_turn(&self.tenant.shares.reads).await?;
        Ok(self.tenant.store.reader().await?.holding(turn))
    }

    /// For a list whose items take up to `bytes` together.
    pub(in crate::service) async fn list_snapshot(&self, bytes: usize) -> Result<Snapshot> {
        self.reserve_list(bytes).await?;
        self.snapshot().await
    }

    /// Searches take long, so they queue for a share of their own instead of ahead of quick calls.
    pub(in crate::service) async fn search_snapshot(&self, bytes: usize) -> Result<Snapshot> {
        let turn = self.take_turn(&self.tenant.shares.searches).await?;
        self.reserve_list(bytes).await?;
        self.reader().await?.holding(turn).snapshot(self.tenant.key).await
    }

    /// For a list that may or may not search.
    pub(in crate::service) async fn snapshot_to_search(&self, is_search: bool, bytes: usize) -> Result<Snapshot> {
        self.audit_read(None, "list").await?;
        if !is_search {
            return self.list_snapshot(bytes).await;
        }
        self.spend_shared(Budget::Searches).await?;
        self.search_snapshot(bytes).await
    }

    /// For a write that is no command.
    pub(in crate::service) async fn writer(&self) -> Result<Db> {
        let turn = self.take_turn(&self.tenant.shares.writes).await?;
        Ok(self.tenant.store.writer().await?.holding(turn))
    }

    pub(in crate::service) async fn upload_writer(&self) -> Result<Db> {
        let turn = self.take_turn(&self.tenant.shares.upload_writes).await?;
        Ok(self.tenant.store.writer().await?.holding(turn))
    }

    pub(in crate::service) async fn snapshot(&self) -> Result<Snapshot> {
        self.reader().await?.snapshot(self.tenant.key).await
    }

    pub(in crate::service) async fn require_access(&self, db: &mut Db, conversation: ConversationId) -> Result<()> {
        db.require_access(self.tenant.key, conversation, self.actor.user()).await?;
        self.audit_read(Some(conversation), "").await
    }

    pub(in crate::service) async fn fill_my_reactions<'a>(
        &self,
        db: &mut Db,
        messages: impl IntoIterator<Item = &'a mut Message>,
    ) -> Result<()> {
        let messages = messages.into_iter().collect();
        db.fill_my_reactions(self.actor.user(), messages).await
    }

    pub(in crate::service) fn sees_emails(&self) -> bool {
        self.actor.user().is_none()
    }

    pub(in crate::service) fn show_user(&self, user: User) -> User {
        if self.sees_emails() { user } else { user.without_email() }
    }

    pub(in crate::service) fn show_conversation(&self, mut conversation: Conversation) -> Conversation {
        // The backend has no reactions of its own.
        conversation.last_message.iter_mut().for_each(|message| _ = message.my_reactions.get_or_insert_default());
        if self.sees_emails() { conversation } else { conversation.without_emails() }
    }
}
