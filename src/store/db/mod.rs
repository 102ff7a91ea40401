//! One way to talk to either database.

mod connect;
mod connection;
mod dialect;
mod failure;
mod format;
mod migrations;
mod options;
mod postgres;
mod row;
mod sql;
mod sqlite;
mod value;

pub use self::{
    connect::Database,
    connection::Db,
    dialect::Dialect,
    failure::AWAY,
    format::{FORMAT_LEVEL, KEYS_IN_USE},
    row::Row,
    sql::{Sql, sql},
    sqlite::file::{back_up, restore},
    value::*,
};
pub(super) use row::Column;

use crate::{
    crypto::Keyring,
    metrics::{METRICS, PoolMetrics},
    model::{AttachmentId, Code, Error, Result, TenantKey, UserId},
};
use connect::Connector;
use deadpool::managed::{Object, Pool, PoolError, QueueMode};
use failure::{BUSY, Failure, READ_ONLY, unreachable};
use options::Purpose;
use quick_cache::sync::Cache;
use std::{sync::Arc, time::Duration};
use tokio::sync::watch;

/// How long a call waits for a free connection before it is refused.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);

/// While the server allows no more connections, how often a call looks for one that has come free.
const CROWDED_PAUSE: Duration = Duration::from_millis(5);
const LARGE_INBOXES: usize = 10_000;

/// Only a hint for choosing a query: the users, and the tenants, that were seen to have very many conversations.
type LargeInboxes = Cache<(TenantKey, Option<UserId>), ()>;

#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    dialect: Dialect,
    keys: Arc<Keyring>,
    link_lifetime: Duration,
    health: watch::Sender<Health>,
    read: Pool<Connector>,
    write: Pool<Connector>,
    watch: Pool<Connector>,

    large_inboxes: LargeInboxes,
    journal: Option<sqlite::Journal>,
    _in_use: Option<std::fs::File>,
}

#[derive(Clone, Copy, Default)]
struct Health {
    /// Why the database cannot be used.
    outage: Option<&'static str>,
    is_read_only: bool,
    /// Rises when a connection is found broken. Older idle ones have most likely broken with it, and are dropped.
    generation: u64,
}

impl Store {
    /// Connects and migrates. `connections` bounds the readers, and on Postgres the writers too.
    pub async fn open(
        database: &Database,
        keys: Arc<Keyring>,
        connections: usize,
        link_lifetime: Duration,
    ) -> anyhow::Result<Self> {
        let _in_use = database.migrate().await?;
        let health = watch::Sender::new(Health::default());
        let crowded_at = Arc::<parking_lot::Mutex<_>>::default();
        let pool = |purpose, size| {
            let database = database.clone();
            let crowded_at = crowded_at.clone();
            let connector = Connector { database, purpose, health: health.subscribe(), crowded_at };
            // The connection that was used last has its statements prepared and its caches warm.
            Pool::builder(connector).max_size(size).queue_mode(QueueMode::Lifo).build()
        };
        let dialect = database.dialect();
        let writers = if dialect == Dialect::Sqlite { 1 } else { connections };
        let read = pool(Purpose::Read, connections)?;
        let write = pool(Purpose::Write, writers)?;
        let watch = pool(Purpose::Watch, 1)?;

        Ok(Self(Arc::new(Shared {
            dialect,
            keys,
            link_lifetime,
            health,
            read,
            write,
            watch,

            large_inboxes: Cache::new(LARGE_INBOXES),
            journal: if let Database::Sqlite(file) = database { Some(sqlite::Journal::of(file)) } else { None },
            _in_use,
        })))
    }

    pub fn keys(&self) -> &Keyring {
        &self.0.keys
    }

    /// A signed link that expires.
    pub fn link_to(&self, attachment: AttachmentId) -> String {
        self.0.keys.link(attachment, self.0.link_lifetime)
    }

    /// Whether other nodes may be writing to the same database.
    pub fn is_shared(&self) -> bool {
        self.0.dialect == Dialect::Postgres
    }

    /// For a single query, or for several that need not agree.
    pub async fn reader(&self) -> Result<Db> {
        self.acquire_if_up(&self.0.read, &METRICS.read_pool).await
    }

    pub async fn writer(&self) -> Result<Db> {
        self.require_writable()?;
        self.acquire_if_up(&self.0.write, &METRICS.write_pool).await
    }

    /// Follows each step of bulk writing. SQLite's lock has no queue, so another process gets it only in a pause.
    pub async fn rest_after(&self, began: std::time::Instant) {
        let for_journal = self.0.journal.as_ref().map(sqlite::Journal::pause_for_bulk).unwrap_or_default();
        tokio::time::sleep(for_journal.max(began.elapsed() / 2)).await;
    }

    /// The connection of the node's timer, which no load of requests can crowd out.
    pub async fn watcher(&self) -> Result<Db> {
        self.acquire(&self.0.watch, &METRICS.watch_pool).await
    }

    pub fn is_down(&self) -> bool {
        self.0.health.borrow().outage.is_some()
    }

    pub fn require_up(&self) -> Result<()> {
        self.0.health.borrow().outage.map_or(Ok(()), |reason| Err(Code::Unavailable.because(reason)))
    }

    /// During an outage, running queries are abandoned and new ones are refused at once. True if this is news.
    pub fn set_outage(&self, outage: Option<&'static str>) -> bool {
        self.0.health.send_if_modified(|health| {
            let changed = health.outage != outage;
            *health =
                Health { outage, generation: health.generation + u64::from(changed && outage.is_some()), ..*health };
            changed
        })
    }

    pub fn require_writable(&self) -> Result<()> {
        if self.0.health.borrow().is_read_only { Err(Code::Unavailable.because(READ_ONLY)) } else { self.require_up() }
    }

    /// A session may keep the mode that it began with, so a change drops them all. True if this is news.
    pub fn set_read_only(&self, is_read_only: bool) -> bool {
        self.0.health.send_if_modified(|health| {
            let changed = std::mem::replace(&mut health.is_read_only, is_read_only) != is_read_only;
            health.generation += u64::from(changed);
            changed
        })
    }

    /// Closes the idle connections. SQLite folds its write-ahead log into the main file with the last one.
    pub async fn close(&self) {
        for pool in [&self.0.read, &self.0.watch, &self.0.write] {
            for link in pool.retain(|_, _| false).removed {
                link.close().await;
            }
            pool.close();
        }
    }

    async fn acquire_if_up(&self, pool: &Pool<Connector>, metrics: &'static PoolMetrics) -> Result<Db> {
        self.require_up()?;
        tokio::select! {
            biased;
            db = self.acquire(pool, metrics) => db,
            () = self.goes_down() => Err(unreachable()),
        }
    }

    async fn acquire(&self, pool: &Pool<Connector>, metrics: &'static PoolMetrics) -> Result<Db> {
        // Boxed because connecting is rare and its future is large.
        match tokio::time::timeout(ACQUIRE_TIMEOUT, Box::pin(self.connection(pool))).await {
            Ok(Ok(link)) => Ok(Db::new(link, self.clone(), metrics)),
            Ok(Err(PoolError::Backend(error))) => {
                tracing::warn!(%error, "cannot connect to the database");
                Err(unreachable())
            }
            Ok(Err(_)) => Err(Error::shutting_down()),
            Err(_) => Err(Code::Unavailable.because(BUSY)),
        }
    }

    /// While the server allows no more connections, it waits for one of any pool.
    async fn connection(&self, own: &Pool<Connector>) -> Result<Object<Connector>, PoolError<Failure>> {
        let mut link = own.get().await;
        while matches!(link, Err(PoolError::Backend(Failure::Crowded))) {
            tokio::time::sleep(CROWDED_PAUSE).await;
            let pools = [own, &self.0.read, &self.0.write, &self.0.watch];
            link = pools.into_iter().find(|pool| pool.status().available > 0).unwrap_or(own).get().await;
        }
        let mut link = link?;

        match link.prepare_for(own.manager().purpose).await {
            Ok(()) => Ok(link),
            Err(failure) => {
                drop(Object::take(link));
                Err(PoolError::Backend(failure))
            }
        }
    }

    async fn goes_down(&self) {
        let mut health = self.0.health.subscribe();
        while health.changed().await.is_ok() && health.borrow().outage.is_none() {}
    }

    fn distrust_idle_connections(&self) {
        self.0.health.send_modify(|health| health.generation += 1);
    }
}
