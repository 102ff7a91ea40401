//! Divides something scarce, such as database connections, so that no user and no tenant can take all of it.
//!
//! A share is a semaphore. A call takes permits from each share that it falls under, the narrowest first: its user's,
//! then its tenant's, then the node's. It gets 429 if it waits too long for one of them. The tenant's backend (the
//! app's own server) has a share too.

use crate::model::{Actor, Code, Error, Result, UserId, limits};
use foldhash::HashMap;
use parking_lot::Mutex;
use std::{
    sync::{Arc, Weak},
    time::Duration,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A call waits this long behind the same user's other calls before it gets 429.
const USER_TIMEOUT: Duration = Duration::from_secs(2);
/// A call waits this long for each share that it has in common with other callers.
const COMMON_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// Users who connect at the same time are loaded together, with up to this many in one query.
pub const USERS_PER_QUERY: usize = 64;

/// The shares of each resource that one tenant's callers compete for. To avoid deadlocks, a call that needs several
/// takes `searches` or `replays` first, then `lists`, and `reads` last.
pub struct TenantShares {
    /// Divides the reading connections.
    pub reads: Arc<FairShares>,
    /// Bounds the searches, which take long, so that some reading connections are left for quick calls.
    pub searches: FairShares,
    /// Bounds the replays of missed events, for the same reason.
    pub replays: FairShares,
    /// Bounds the connecting users who wait for a shared query. While a user's state is being loaded, the node
    /// must keep every new event in memory for them.
    pub connects: FairShares,
    /// Divides the writing connections among the few writes that bypass the tenant's queue of writes.
    pub writes: FairShares,
    /// Bounds the uploads under way.
    pub uploads: FairShares,
    /// Bounds the writes that many users make at once, which record uploads and devices. It leaves half of the
    /// connections to the tenants' writers.
    pub parallel_writes: FairShares,
    /// Bounds the texts that wait for the message check, which is the app's endpoint for approving them.
    pub checks: FairShares,
    /// Divides the memory for lists, in bytes.
    pub lists: FairShares,
    /// Divides the memory for other answers, in bytes.
    pub answers: FairShares,
}

impl TenantShares {
    /// Sizes the shares for a node with this many database `connections` and `uploads`.
    pub fn new(connections: usize, uploads: usize, lists: FairShares, answers: FairShares) -> Self {
        // `eighths(2)` is two eighths of the connections. The three sizes in each line below are the most that one
        // user, the backend and the whole tenant may hold.
        let eighths = |count: usize| (connections * count / 8).max(1);
        let shares = |what, user, backend, tenant| FairShares::new(what, ShareSizes { user, backend, tenant });
        Self {
            reads: Arc::new(shares("reads", eighths(2), eighths(5), eighths(6))),
            searches: shares("searches", 1, eighths(2), eighths(3)),
            replays: shares("resumes", 1, eighths(4), eighths(4)),
            connects: shares("connects", 1, 2 * USERS_PER_QUERY, 6 * USERS_PER_QUERY),
            writes: shares("writes", 1, 1, 2),
            uploads: shares("uploads", limits::ATTACHMENTS, uploads / 2, uploads * 3 / 4),
            parallel_writes: shares("uploads and registrations", 1, eighths(2), eighths(4)),
            checks: shares("message checks", 16, 128, 256),
            lists,
            answers,
        }
    }

    pub fn sweep(&self) {
        let Self { reads, searches, replays, connects, writes, uploads, parallel_writes, checks, lists, answers } =
            self;
        for shares in [&**reads, searches, replays, connects, writes, uploads, parallel_writes, checks, lists, answers]
        {
            shares.sweep();
        }
    }
}

/// How many units of a resource one user, the backend and the whole tenant may hold at once.
pub(super) struct ShareSizes {
    pub user: usize,
    pub backend: usize,
    pub tenant: usize,
}

/// The shares of one resource within one tenant.
pub struct FairShares {
    /// Names the resource in a refusal.
    what: &'static str,
    per_user: usize,
    /// A user's semaphore lives only while one of their calls holds it or waits for it.
    users: Mutex<HashMap<UserId, Weak<Semaphore>>>,
    guests: Option<Arc<Semaphore>>,
    backend: Arc<Semaphore>,
    tenant: Arc<Semaphore>,
    node: Option<Arc<Semaphore>>,
}

/// The permits that a call holds, one from each share that it falls under. Dropping them gives them back.
pub type Permits = Vec<OwnedSemaphorePermit>;

/// One of the shares that a caller draws on.
struct Share {
    semaphore: Arc<Semaphore>,
    timeout: Duration,
    /// Names the share's owner in a refusal.
    whose: &'static str,
}

impl FairShares {
    pub(super) fn new(what: &'static str, sizes: ShareSizes) -> Self {
        Self {
            what,
            per_user: sizes.user,
            users: Mutex::default(),
            guests: None,
            backend: Arc::new(Semaphore::new(sizes.backend)),
            tenant: Arc::new(Semaphore::new(sizes.tenant)),
            node: None,
        }
    }

    /// Adds one share for all guests together. Guests need no token, so one person could pose as any number of them.
    pub(super) fn with_guests(self, size: usize) -> Self {
        Self { guests: Some(Arc::new(Semaphore::new(size))), ..self }
    }

    /// Makes every call draw on the node's total too.
    pub(super) fn within(self, node: Arc<Semaphore>) -> Self {
        Self { node: Some(node), ..self }
    }

    pub async fn acquire(&self, actor: &Actor, ignores_timeouts: bool) -> Result<Permits> {
        self.acquire_many(actor, 1, ignores_timeouts).await
    }

    /// Waits for one unit for work that serves many users at once. All such work counts as that of a single user.
    pub async fn acquire_for_group(&self) -> Result<Permits> {
        // No real user's id is empty.
        self.acquire(&Actor::User(UserId::trusted("")), true).await
    }

    /// Waits for `count` units. The count is capped at the size of a user's share, since more could never be granted.
    pub async fn acquire_many(&self, actor: &Actor, count: usize, ignores_timeouts: bool) -> Result<Permits> {
        let count = u32::try_from(count.min(self.per_user)).map_err(Error::internal)?;
        let mut permits = Permits::new();
        for Share { semaphore, timeout, whose } in self.shares_of(actor) {
            let timeout = if ignores_timeouts { Duration::MAX } else { timeout };
            let acquired = tokio::time::timeout(timeout, semaphore.acquire_many_owned(count)).await;
            let Ok(permit) = acquired else { return Err(self.refusal(whose)) };
            permits.push(permit.map_err(Error::internal)?);
        }
        Ok(permits)
    }

    /// Takes `count` units if they are free now, and otherwise fails with 429.
    pub fn try_acquire_many(&self, actor: &Actor, count: usize) -> Result<Permits> {
        let count = u32::try_from(count).map_err(Error::internal)?;
        let take = |share: Share| share.semaphore.try_acquire_many_owned(count).map_err(|_| self.refusal(share.whose));
        self.shares_of(actor).map(take).collect()
    }

    /// Forgets the users who hold nothing and wait for nothing.
    pub fn sweep(&self) {
        let mut users = self.users.lock();
        users.retain(|_, semaphore| semaphore.strong_count() > 0);
        users.shrink_to_fit();
    }

    /// Lists the shares that `actor` falls under. The narrowest comes first, so that a caller's excess calls wait where
    /// they hold up no one else.
    fn shares_of(&self, actor: &Actor) -> impl Iterator<Item = Share> + use<> {
        let own = |user| Share { semaphore: self.semaphore_of(user), timeout: USER_TIMEOUT, whose: "your" };
        let common =
            |semaphore: &Arc<Semaphore>, whose| Share { semaphore: semaphore.clone(), timeout: COMMON_TIMEOUT, whose };
        let shares = [
            actor.user().map(own),
            self.guests.as_ref().filter(|_| actor.is_guest()).map(|guests| common(guests, "the guests'")),
            actor.is_backend().then(|| common(&self.backend, "the backend's")),
            Some(common(&self.tenant, "this tenant's")),
            self.node.as_ref().map(|node| common(node, "this node's")),
        ];
        shares.into_iter().flatten()
    }

    fn semaphore_of(&self, user: &UserId) -> Arc<Semaphore> {
        let mut users = self.users.lock();
        if let Some(semaphore) = users.get(user).and_then(Weak::upgrade) {
            return semaphore;
        }

        let semaphore = Arc::new(Semaphore::new(self.per_user));
        users.insert(user.clone(), Arc::downgrade(&semaphore));
        semaphore
    }

    fn refusal(&self, whose: &str) -> Error {
        Code::RateLimited(RETRY_AFTER).because(format!("too many of {whose} {} are under way", self.what))
    }
}
