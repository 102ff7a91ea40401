//! A `Caller` is a user or a backend whose credentials were accepted, and every use case takes one. Its methods submit
//! commands to the tenant's writer and lend database connections, while they hold the caller to their rate limits and
//! to their fair share of the node.

use super::{
    answers::AnswerReservation,
    shares::{FairShares, Permits},
    tenant::Tenant,
};
use crate::{
    auth::Authenticator,
    model::{Actor, Budget, Code, Conversation, DEFAULT_TENANT, Label, Message, RateLimits, Result, Timestamp, User},
    rules::{ChatPolicy, Command, CreatedOrFound, WriteCommand, banned_error},
    store::{Db, Scope, Snapshot},
    writer::{self, Origin},
};
use futures_util::{TryFutureExt, future};
use std::sync::Arc;

/// A write counts as one more call against the rate limit for each this many rows that it names.
const ROWS_PER_CALL: usize = 20;
/// A search counts as one more search for each this many rows that it opens.
const ROWS_PER_SEARCH: usize = 2000;

/// Someone whose credentials were accepted. A ban or a new secret can end that later, so whatever has waited asks
/// [`Self::check_admitted`] again.
#[derive(Clone)]
pub struct Caller {
    pub(in crate::service) tenant: Arc<Tenant>,
    /// The authenticator that accepted the credentials, which the tenant may have replaced since.
    pub(in crate::service) authenticator: Arc<Authenticator>,
    pub actor: Actor,
    /// The person whom the backend names as making this call, for the audit trail.
    pub(in crate::service) operator: Option<Label>,
    pub(in crate::service) admitted_at: Timestamp,
    /// When the caller's token expires.
    pub expires_at: Timestamp,
    /// Whether the caller waits for their share however long that takes, instead of getting 429 after a few seconds.
    pub(in crate::service) ignores_timeouts: bool,
    /// The memory reserved for the answer to an HTTP request. A socket's caller has none.
    pub(super) answer: Option<AnswerReservation>,
}

impl Caller {
    /// Refuses everyone but the default tenant's backend, which runs the node.
    pub fn require_node_operator(&self) -> Result<()> {
        if matches!(self.actor, Actor::Backend) && self.tenant.id == DEFAULT_TENANT {
            return Ok(());
        }
        Err(Code::Forbidden.because("this needs the default tenant's server key"))
    }

    /// Checks that the tenant's secrets, settings and bans let this caller in now. A connection asks again when they
    /// change.
    pub fn check_admitted(&self) -> Result<()> {
        if self.tenant.retired.is_cancelled() {
            return Err(Code::Unauthenticated.because("no such tenant"));
        }

        let policy = self.tenant.policy();
        if !policy.authenticator.still_accepts(&self.authenticator, &self.actor) {
            return Err(Code::Unauthenticated.because("token: the tenant's secret has been replaced"));
        }

        if let Some(user) = self.actor.user() {
            if let Some(until) = self.tenant.fanout.banned_until(user) {
                return Err(banned_error(until));
            }
            if self.tenant.fanout.erased_at(user).is_some_and(|erased_at| erased_at > self.admitted_at) {
                return Err(Code::Banned.because("this user has been erased"));
            }
        }
        if self.actor.is_guest() && !policy.chat_policy.guests_enabled {
            return Err(Code::Unauthenticated.because("guests are not enabled here; a bearer token is required"));
        }
        if !policy.chat_policy.messaging_enabled && !self.actor.is_backend() {
            return Err(Code::MessagingDisabled.because("messaging is switched off"));
        }
        Ok(())
    }

    /// Does what [`Self::check_admitted`] does, and checks the token's expiry too. It is for work that lasts long, such
    /// as a replay.
    pub fn check_still_admitted(&self) -> Result<()> {
        if self.expires_at <= Timestamp::now() {
            return Err(Code::Unauthenticated.because("token: expired"));
        }
        self.check_admitted()
    }

    /// Counts one use against a rate limit on this node alone.
    pub fn spend(&self, budget: Budget) -> Result<()> {
        let policy = self.tenant.policy();
        let Some((limiter, key)) = policy.budgets.find(budget, &self.actor) else { return Ok(()) };
        limiter.spend(key)
    }

    /// Counts one use against a rate limit that all nodes share.
    pub async fn spend_shared(&self, budget: Budget) -> Result<()> {
        let tenant = &self.tenant;
        let budgets = &self.tenant.policy().budgets;
        let Some((limiter, key)) = budgets.find(budget, &self.actor) else { return Ok(()) };
        limiter.spend_shared(tenant.cluster.as_ref(), tenant.key.0, key).await
    }

    /// Counts one use if the command would make something new. Apps repeat a call to get what it made, which is free.
    pub(in crate::service) async fn spend_if_new<T, C>(&self, budget: Budget, command: &C) -> Result<()>
    where
        C: Command<Output = CreatedOrFound<T>>,
    {
        if self.is_limited() && !self.actor.is_backend() && self.dry_run(command).await?.is_new {
            self.spend_shared(budget).await?;
        }
        Ok(())
    }

    /// Counts one call against the quota that the creator inbox, a compatible API, has for each user and route.
    pub async fn spend_route_quota(&self, route: &str) -> Result<()> {
        let budgets = &self.tenant.policy().budgets;
        let user = self.actor.require_user()?;
        let Some(quota) = &budgets.route_quota else { return Ok(()) };
        quota.spend(self.tenant.cluster.as_ref(), format!("{route}:{}:{user}", self.tenant.key.0)).await
    }

    /// Returns the tenant's current settings, with its message check.
    pub(in crate::service) fn chat_policy(&self) -> Arc<ChatPolicy> {
        self.tenant.policy().chat_policy.clone()
    }

    /// Queues `command` with the tenant's writer at once, even before the returned future is polled.
    pub(in crate::service) fn run<C: WriteCommand>(
        &self,
        command: C,
    ) -> impl Future<Output = Result<C::Output>> + use<C> {
        let extra_calls = command.extra_rows() / ROWS_PER_CALL;
        let caller_to_charge = (extra_calls > 0).then(|| self.clone());

        // The caller may have been banned while a slow request body came in.
        let admitted = self.check_admitted();
        let queued = admitted.map(|()| self.tenant.writer.run(self.origin(), self.actor.clone(), command));
        future::ready(queued).try_flatten().inspect_ok(move |_| {
            if let Some(caller) = caller_to_charge {
                caller.charge(Budget::Calls, extra_calls);
            }
        })
    }

    /// Queues `command`, and calls `reply` just before its events are delivered. Unlike [`Self::run`], it neither
    /// checks the caller's admission nor charges for many rows.
    pub(in crate::service) fn run_then<C: WriteCommand>(
        &self,
        command: C,
        reply: impl FnOnce(Result<C::Output>) + Send + 'static,
    ) {
        self.tenant.writer.run_then(self.origin(), self.actor.clone(), command, reply);
    }

    /// Returns what the command would give now, and writes nothing.
    pub(in crate::service) async fn dry_run<C: Command>(&self, command: &C) -> Result<C::Output> {
        writer::dry_run(self.reader().await?, self.tenant.key, &self.chat_policy(), &self.actor, command).await
    }

    fn origin(&self) -> Origin {
        Origin::Caller { is_limited: self.is_limited() }
    }

    fn is_limited(&self) -> bool {
        self.tenant.policy().budgets.limits != RateLimits::Off
    }

    /// Adds `uses` to what the caller's next call must pay. It refuses nothing itself.
    fn charge(&self, budget: Budget, uses: usize) {
        if uses == 0 {
            return;
        }
        if let Some((limiter, key)) = self.tenant.policy().budgets.find(budget, &self.actor) {
            limiter.charge(key, uses.try_into().unwrap_or(u32::MAX));
        }
    }

    /// Charges for the rows that a search has `opened`. Returns the remainder that was too small to charge, which the
    /// search adds to its next call of this.
    pub(in crate::service) fn charge_search(&self, opened: usize) -> usize {
        self.charge(Budget::Searches, opened / ROWS_PER_SEARCH);
        opened % ROWS_PER_SEARCH
    }

    /// Returns a copy of this caller that waits for its share however long that takes. The reads that follow a write
    /// use it, since a 429 would say that the write was not made.
    pub(in crate::service) fn ignoring_timeouts(&self) -> Self {
        Self { ignores_timeouts: true, ..self.clone() }
    }

    /// Waits for one unit of the caller's share of a resource.
    pub(in crate::service) async fn acquire(&self, shares: &FairShares) -> Result<Permits> {
        self.acquire_many(shares, 1).await
    }

    pub(super) async fn acquire_many(&self, shares: &FairShares, count: usize) -> Result<Permits> {
        let ignores_timeouts = self.ignores_timeouts || !self.is_limited();
        let permits = shares.acquire_many(&self.actor, count, ignores_timeouts).await?;
        if !self.ignores_timeouts {
            // The caller may have been banned during the wait.
            self.check_admitted()?;
        }
        Ok(permits)
    }

    /// Returns whose conversations the caller may list: a user's own, or the whole tenant's for the backend.
    pub(in crate::service) fn scope(&self) -> Scope<'_> {
        Scope { tenant: self.tenant.key, user: self.actor.user() }
    }

    /// Lends a reading connection out of the caller's share.
    pub(in crate::service) async fn reader(&self) -> Result<Db> {
        let permits = self.acquire(&self.tenant.shares.reads).await?;
        Ok(self.tenant.store.reader().await?.holding(permits))
    }

    /// Reserves memory for a list whose items take up to `bytes` together, and then opens a snapshot to read it from.
    pub(in crate::service) async fn list_snapshot(&self, bytes: usize) -> Result<Snapshot> {
        self.reserve_list(bytes).await?;
        self.snapshot().await
    }

    /// Does the same for a search. Searches take long, so they first queue for a share of their own, and not ahead of
    /// quick calls.
    pub(in crate::service) async fn search_snapshot(&self, bytes: usize) -> Result<Snapshot> {
        let permits = self.acquire(&self.tenant.shares.searches).await?;
        self.reserve_list(bytes).await?;
        self.reader().await?.holding(permits).snapshot(self.tenant.key).await
    }

    /// Opens the snapshot for a list that may be a search. It also audits the read, and counts a search against its
    /// rate limit.
    pub(in crate::service) async fn list_or_search_snapshot(&self, is_search: bool, bytes: usize) -> Result<Snapshot> {
        self.audit_read(None, "list").await?;
        if !is_search {
            return self.list_snapshot(bytes).await;
        }
        self.spend_shared(Budget::Searches).await?;
        self.search_snapshot(bytes).await
    }

    /// Lends a writing connection, for the few writes that are not commands.
    pub(in crate::service) async fn writer(&self) -> Result<Db> {
        let permits = self.acquire(&self.tenant.shares.writes).await?;
        Ok(self.tenant.store.writer().await?.holding(permits))
    }

    /// Lends a writing connection for what many users write at once: an upload's start or end, or a device.
    pub(in crate::service) async fn parallel_writer(&self) -> Result<Db> {
        let permits = self.acquire(&self.tenant.shares.parallel_writes).await?;
        Ok(self.tenant.store.writer().await?.holding(permits))
    }

    /// Lends a reading connection whose queries all see the database at the same moment.
    pub(in crate::service) async fn snapshot(&self) -> Result<Snapshot> {
        self.reader().await?.snapshot(self.tenant.key).await
    }

    pub(in crate::service) async fn fill_my_reactions<'a>(
        &self,
        db: &mut Db,
        messages: impl IntoIterator<Item = &'a mut Message>,
    ) -> Result<()> {
        let messages = messages.into_iter().collect();
        db.fill_my_reactions(self.actor.user(), messages).await
    }

    /// Only the backend sees users' email addresses, and only while it acts as no user.
    fn sees_emails(&self) -> bool {
        self.actor.user().is_none()
    }

    /// Removes what the caller may not see of `user`.
    pub(in crate::service) fn show_user(&self, user: User) -> User {
        if self.sees_emails() { user } else { user.without_email() }
    }

    /// Removes what the caller may not see of `conversation`.
    pub(in crate::service) fn show_conversation(&self, mut conversation: Conversation) -> Conversation {
        if let Some(message) = &mut conversation.last_message {
            // The backend has no reactions of its own, so it gets an empty list.
            message.my_reactions.get_or_insert_default();
        }
        if self.sees_emails() { conversation } else { conversation.without_emails() }
    }
}
