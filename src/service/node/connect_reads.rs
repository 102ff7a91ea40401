//! Reads what connecting users need, with one query for many of them. After an outage, thousands of sockets ask for the
//! same things at once.
//!
//! Each request joins a queue, and whichever task next gets a database connection answers the oldest requests together.
//! A lone request therefore waits for no timer.

use super::shares::{FairShares, USERS_PER_QUERY};
use crate::{
    fanout::Frame,
    log::{
        Replayed, ShortReplay, SubscriptionRequest, SubscriptionStart, held_summaries, read_subscriptions,
        replay_together,
    },
    model::{Badge, Cursor, Error, Result, TenantKey, UserId, state::Account},
    store::{Db, Store},
};
use foldhash::HashMap;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use std::{collections::VecDeque, sync::Arc};
use tokio::sync::{Semaphore, oneshot};

/// Each kind of read runs at most this many queries at once. Requests pile up behind them, and share the next.
const QUERIES_AT_ONCE: usize = 2;

/// The things that are read for a user of one tenant who connects.
pub struct ConnectReads {
    /// Reads the stored account, which the claims of the user's token are compared with.
    pub accounts: CoalescedReader<UserId, Account>,
    /// Reads the events that the user missed, if they are few.
    pub replays: CoalescedReader<ShortReplay, Replayed>,
    /// Reads the user's unread counts in each conversation, with the place in the log at which they hold.
    pub badges: CoalescedReader<UserId, (Cursor, Vec<Badge>)>,
    /// Reads the summaries that a socket may have missed just before its cursor.
    pub held_summaries: CoalescedReader<(UserId, Cursor), Vec<Frame>>,
    /// Reads what a subscription to an open group starts from.
    pub subscriptions: CoalescedReader<SubscriptionRequest, Result<SubscriptionStart>>,
}

impl ConnectReads {
    pub fn new(tenant: TenantKey, store: &Store, read_shares: &Arc<FairShares>) -> Self {
        let database = || TenantDatabase { tenant, store: store.clone(), read_shares: read_shares.clone() };
        Self {
            accounts: CoalescedReader::new(database(), |db, tenant, users| Box::pin(read_accounts(db, tenant, users))),
            replays: CoalescedReader::new(database(), |db, tenant, asked| Box::pin(read_replays(db, tenant, asked))),
            badges: CoalescedReader::new(database(), |db, tenant, users| Box::pin(read_badges(db, tenant, users))),
            held_summaries: CoalescedReader::new(database(), |db, tenant, asked| {
                Box::pin(read_held(db, tenant, asked))
            }),
            subscriptions: CoalescedReader::new(database(), |db, tenant, asked| {
                Box::pin(read_starts(db, tenant, asked))
            }),
        }
    }
}

/// Gives an empty account for a user who was never stored.
async fn read_accounts(mut db: Db, tenant: TenantKey, users: Vec<UserId>) -> Result<Vec<Account>> {
    let found: HashMap<_, _> = db.accounts(tenant, &users).await?.into_iter().collect();
    Ok(users.iter().map(|user| found.get(user).cloned().unwrap_or_default()).collect())
}

async fn read_replays(db: Db, tenant: TenantKey, asked: Vec<ShortReplay>) -> Result<Vec<Replayed>> {
    let mut snapshot = db.snapshot(tenant).await?;
    replay_together(&mut snapshot, tenant, &asked).await
}

async fn read_held(db: Db, tenant: TenantKey, asked: Vec<(UserId, Cursor)>) -> Result<Vec<Vec<Frame>>> {
    let mut snapshot = db.snapshot(tenant).await?;
    held_summaries(&mut snapshot, tenant, &asked).await
}

async fn read_starts(
    db: Db,
    tenant: TenantKey,
    asked: Vec<SubscriptionRequest>,
) -> Result<Vec<Result<SubscriptionStart>>> {
    let mut snapshot = db.snapshot(tenant).await?;
    read_subscriptions(&mut snapshot, tenant, &asked).await
}

async fn read_badges(mut db: Db, tenant: TenantKey, users: Vec<UserId>) -> Result<Vec<(Cursor, Vec<Badge>)>> {
    let (cursor, badges_by_user) = db.badges(tenant, &users).await?;
    Ok(badges_by_user.into_iter().map(|badges| (cursor, badges)).collect())
}

/// Lends reading connections out of one tenant's share.
struct TenantDatabase {
    tenant: TenantKey,
    store: Store,
    read_shares: Arc<FairShares>,
}

impl TenantDatabase {
    async fn reader(&self) -> Result<Db> {
        let permits = self.read_shares.acquire_for_group().await?;
        Ok(self.store.reader().await?.holding(permits))
    }
}

/// A query that returns one answer `A` for each request `R`, in their order.
type BulkQuery<R, A> = fn(Db, TenantKey, Vec<R>) -> BoxFuture<'static, Result<Vec<A>>>;

/// Answers requests of one kind, and merges those that wait at the same time into one query.
pub struct CoalescedReader<R, A>(Arc<RequestQueue<R, A>>);

struct RequestQueue<R, A> {
    database: TenantDatabase,
    query: BulkQuery<R, A>,
    waiting: Mutex<VecDeque<(R, oneshot::Sender<Result<A>>)>>,
    query_slots: Semaphore,
}

impl<R: Send + 'static, A: Send + 'static> CoalescedReader<R, A> {
    fn new(database: TenantDatabase, query: BulkQuery<R, A>) -> Self {
        let query_slots = Semaphore::new(QUERIES_AT_ONCE);
        Self(Arc::new(RequestQueue { database, query, waiting: Mutex::default(), query_slots }))
    }

    /// Answers `request` from a query that begins after this call. The caller must hold permits from the tenant's share
    /// of connects, since nothing else bounds the queue.
    pub async fn read(&self, request: R) -> Result<A> {
        let (sender, answer) = oneshot::channel();
        self.0.waiting.lock().push_back((request, sender));
        // The query runs in a task of its own, so that a caller who hangs up cancels no one else's answer.
        tokio::spawn(self.0.clone().answer_oldest());
        answer.await.map_err(Error::internal)?
    }
}

impl<R, A> RequestQueue<R, A> {
    /// Answers the oldest requests with one query. This runs once for each request, so it often finds that an earlier
    /// run has left nothing to do.
    async fn answer_oldest(self: Arc<Self>) {
        let _slot = self.query_slots.acquire().await;
        if self.waiting.lock().is_empty() {
            return;
        }

        // The connection comes first, so that the requests which arrive during the wait for it are served too.
        let db = self.database.reader().await;
        let (requests, senders) = self.take_oldest();
        if requests.is_empty() {
            return;
        }

        let outcome = match db {
            Ok(db) => (self.query)(db, self.database.tenant, requests).await,
            Err(error) => Err(error),
        };
        match outcome {
            Ok(answers) => {
                for (sender, answer) in senders.into_iter().zip(answers) {
                    _ = sender.send(Ok(answer));
                }
            }
            Err(error) => {
                for sender in senders {
                    _ = sender.send(Err(error.clone()));
                }
            }
        }
    }

    fn take_oldest(&self) -> (Vec<R>, Vec<oneshot::Sender<Result<A>>>) {
        let mut waiting = self.waiting.lock();
        let count = waiting.len().min(USERS_PER_QUERY);
        waiting.drain(..count).unzip()
    }
}
