//! Dividing something scarce, such as the reading connections, so that no user and no tenant can take all of it.

use crate::model::{Actor, Code, Error, Result, UserId, limits};
use foldhash::HashMap;
use parking_lot::Mutex;
use std::{
    sync::{Arc, Weak},
    time::Duration,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How long a call waits behind the same user's, and behind the rest of its tenant's, before it gets 429.
const USER_PATIENCE: Duration = Duration::from_secs(2);
const TENANT_PATIENCE: Duration = Duration::from_secs(5);

/// How many connecting users one query serves.
pub const GATHERED: usize = 64;

/// All that one tenant's callers take turns on.
pub struct TenantShares {
    pub reads: Arc<Shares>,
    /// These two are taken before a turn at reading, and leave some of those for quick calls.
    pub searches: Shares,
    pub backlogs: Shares,
    /// For the reads of connecting that are gathered. A handover makes the hub keep the batches that pass meanwhile.
    pub connects: Shares,
    /// For the few writes that are no commands.
    pub writes: Shares,
    pub uploads: Shares,
    /// For recording the start and the end of an upload. It leaves half of the connections to the writers.
    pub upload_writes: Shares,
    /// For the text that waits for the message check.
    pub checks: Shares,
    /// These two are in bytes. Memory for a list is taken after a turn at searching, and before one at reading.
    pub lists: Shares,
    pub answers: Shares,
}

impl TenantShares {
    pub fn new(connections: usize, uploads: usize, lists: Shares, answers: Shares) -> Self {
        let eighths = |count: usize| (connections * count / 8).max(1);
        Self {
            reads: Arc::new(Shares::new("reads", [eighths(2), eighths(5), eighths(6)])),
            searches: Shares::new("searches", [1, eighths(2), eighths(3)]),
            backlogs: Shares::new("resumes", [1, eighths(4), eighths(4)]),
            connects: Shares::new("connects", [1, 2 * GATHERED, 6 * GATHERED]),
            writes: Shares::new("writes", [1, 1, 2]),
            uploads: Shares::new("uploads", [limits::ATTACHMENTS, uploads / 2, uploads * 3 / 4]),
            upload_writes: Shares::new("uploads", [1, eighths(2), eighths(4)]),
            checks: Shares::new("message checks", [16, 128, 256]),
            lists,
            answers,
        }
    }

    pub fn sweep(&self) {
        let Self { reads, searches, backlogs, connects, writes, uploads, upload_writes, checks, lists, answers } = self;
        for shares in [&**reads, searches, backlogs, connects, writes, uploads, upload_writes, checks, lists, answers] {
            shares.sweep();
        }
    }
}

/// How many one user, the backend and the whole tenant may hold at once.
pub struct Shares {
    what: &'static str,
    per_user: usize,
    users: Mutex<HashMap<UserId, Weak<Semaphore>>>,
    guests: Option<Arc<Semaphore>>,
    backend: Arc<Semaphore>,
    tenant: Arc<Semaphore>,
    node: Option<Arc<Semaphore>>,
}

/// Given back when it is dropped.
pub type Turn = Vec<OwnedSemaphorePermit>;

/// One of the shares that a caller draws on.
struct Share {
    semaphore: Arc<Semaphore>,
    patience: Duration,
    whose: &'static str,
}

impl Shares {
    pub(super) fn new(what: &'static str, [per_user, backend, tenant]: [usize; 3]) -> Self {
        let backend = Arc::new(Semaphore::new(backend));
        let tenant = Arc::new(Semaphore::new(tenant));
        Self { what, per_user, users: Mutex::default(), guests: None, backend, tenant, node: None }
    }

    /// Anyone can make up guests, so this gives all of them together one more share.
    pub(super) fn with_guests(self, share: usize) -> Self {
        Self { guests: Some(Arc::new(Semaphore::new(share))), ..self }
    }

    /// Makes every turn come out of the node's total too.
    pub(super) fn within(self, node: Arc<Semaphore>) -> Self {
        Self { node: Some(node), ..self }
    }

    pub async fn take(&self, actor: &Actor, is_patient: bool) -> Result<Turn> {
        self.take_many(actor, 1, is_patient).await
    }

    /// Takes `count` units, or a user's whole share if that is less, since the wait for more would never end.
    pub async fn take_many(&self, actor: &Actor, count: usize, is_patient: bool) -> Result<Turn> {
        let count = u32::try_from(count.min(self.per_user)).map_err(Error::internal)?;
        let mut turn = Turn::new();
        for Share { semaphore, patience, whose } in self.shares_of(actor) {
            let patience = if is_patient { Duration::MAX } else { patience };
            let permit = tokio::time::timeout(patience, semaphore.acquire_many_owned(count)).await;
            turn.push(permit.map_err(|_| self.refusal(whose))?.map_err(Error::internal)?);
        }
        Ok(turn)
    }

    /// Takes `count` units if they are free now.
    pub fn try_take_many(&self, actor: &Actor, count: usize) -> Result<Turn> {
        let count = u32::try_from(count).map_err(Error::internal)?;
        let take = |share: Share| share.semaphore.try_acquire_many_owned(count).map_err(|_| self.refusal(share.whose));
        self.shares_of(actor).map(take).collect()
    }

    pub fn sweep(&self) {
        let mut users = self.users.lock();
        users.retain(|_, share| share.strong_count() > 0);
        users.shrink_to_fit();
    }

    /// The narrowest share comes first, so a caller's backlog waits where it holds up no one else.
    fn shares_of(&self, actor: &Actor) -> impl Iterator<Item = Share> + use<> {
        let common = |semaphore: &Arc<Semaphore>, whose| Share {
            semaphore: semaphore.clone(),
            patience: TENANT_PATIENCE,
            whose,
        };
        let shares = [
            actor.user().map(|user| Share { semaphore: self.share_of(user), patience: USER_PATIENCE, whose: "your" }),
            self.guests.as_ref().filter(|_| actor.is_guest()).map(|guests| common(guests, "the guests'")),
            actor.is_backend().then(|| common(&self.backend, "the backend's")),
            Some(common(&self.tenant, "this tenant's")),
            self.node.as_ref().map(|node| common(node, "this node's")),
        ];
        shares.into_iter().flatten()
    }

    fn refusal(&self, whose: &str) -> Error {
        Code::RateLimited(Duration::from_secs(1)).because(format!("too many of {whose} {} are under way", self.what))
    }

    /// For work on behalf of many users, which together get as much as one. No user's id is empty.
    pub async fn take_for_many(&self) -> Result<Turn> {
        self.take(&Actor::User(UserId::trusted("")), true).await
    }

    fn share_of(&self, user: &UserId) -> Arc<Semaphore> {
        let mut users = self.users.lock();
        users.get(user).and_then(Weak::upgrade).unwrap_or_else(|| {
            let share = Arc::new(Semaphore::new(self.per_user));
            users.insert(user.clone(), Arc::downgrade(&share));
            share
        })
    }
}
