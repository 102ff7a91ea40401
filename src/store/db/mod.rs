//! Gives the rest of the store one way to talk to either SQLite or Postgres.
//!
//! A [`Store`] owns the connection pools and knows whether the database is up. It lends out a [`Db`], which runs
//! [`Sql`] statements and returns [`Row`]s.

mod connect;
mod connection;
mod dialect;
mod failure;
mod format;
mod migrations;
mod named_lock;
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
    failure::UNREACHABLE,
    format::{FORMAT_LEVEL, KEYS_IN_USE},
    named_lock::NamedLock,
    row::Row,
    sql::{Sql, sql},
    sqlite::file::{back_up, restore},
    value::{Argument, TextValue, Value},
};
pub(super) use {row::Column, value::values};

use crate::{
    crypto::Keyring,
    metrics::{METRICS, PoolMetrics},
    model::{AttachmentId, Code, Error, Result, TenantKey, UserId},
};
use connect::Connector;
use deadpool::managed::{Object, Pool, PoolError, QueueMode};
use failure::{BUSY, DbError, READ_ONLY, unreachable_error};
use options::Purpose;
use quick_cache::sync::Cache;
use std::{sync::Arc, time::Duration};
use tokio::sync::watch;

/// How long a call waits for a free connection before it is refused.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);

/// How often a call looks for a connection that has come free, while the server allows no new ones.
const FREE_CONNECTION_POLL: Duration = Duration::from_millis(5);
/// How many entries [`LargeInboxes`] holds.
const LARGE_INBOXES: usize = 10_000;

/// Remembers the users who were seen to have very many conversations, so that their lists use a query that suits that.
/// An entry without a user stands for the list of all of a tenant's conversations. It is only a hint.
type LargeInboxes = Cache<(TenantKey, Option<UserId>), ()>;

/// A handle to the database. Its clones share the same pools.
#[derive(Clone)]
pub struct Store(Arc<StoreInner>);

struct StoreInner {
    dialect: Dialect,
    keys: Arc<Keyring>,
    /// The least time for which a signed link to an attachment works.
    link_lifetime: Duration,
    health: watch::Sender<DbHealth>,
    read_pool: Pool<Connector>,
    write_pool: Pool<Connector>,
    /// Holds the one connection that is kept for the node's timers.
    watch_pool: Pool<Connector>,
    large_inboxes: LargeInboxes,
    /// On SQLite, this tells bulk work when the write-ahead log has grown too long.
    wal: Option<sqlite::Wal>,
    /// On SQLite, this locked file keeps restores and migrations away while the store is open.
    _use_lock: Option<std::fs::File>,
}

/// What the node believes about the database. Running statements and the pools watch it for changes.
#[derive(Clone, Copy, Default)]
struct DbHealth {
    /// Says why the database cannot be used, or is `None` while it can.
    outage: Option<&'static str>,
    is_read_only: bool,
    /// Rises when a connection is found broken. Older idle ones have most likely broken with it, and are dropped.
    generation: u64,
}

impl Store {
    /// Connects and migrates. `connections` is the size of the pool for reading, and on Postgres also of the pool for
    /// writing. SQLite has a single writer.
    pub async fn open(
        database: &Database,
        keys: Arc<Keyring>,
        connections: usize,
        link_lifetime: Duration,
    ) -> anyhow::Result<Self> {
        let use_lock = database.migrate().await?;

        let health = watch::Sender::new(DbHealth::default());
        let last_refusal = Arc::<parking_lot::Mutex<_>>::default();
        let build_pool = |purpose, size| {
            let connector = Connector {
                database: database.clone(),
                purpose,
                health: health.subscribe(),
                last_refusal: last_refusal.clone(),
            };
            // The pool lends the connection that was used last, since that has its statements prepared and its caches
            // warm.
            Pool::builder(connector).max_size(size).queue_mode(QueueMode::Lifo).build()
        };
        let dialect = database.dialect();
        let writers = if dialect == Dialect::Sqlite { 1 } else { connections };
        let read_pool = build_pool(Purpose::Read, connections)?;
        let write_pool = build_pool(Purpose::Write, writers)?;
        let watch_pool = build_pool(Purpose::Watch, 1)?;

        Ok(Self(Arc::new(StoreInner {
            dialect,
            keys,
            link_lifetime,
            health,
            read_pool,
            write_pool,
            watch_pool,
            large_inboxes: Cache::new(LARGE_INBOXES),
            wal: database.file().map(sqlite::Wal::of),
            _use_lock: use_lock,
        })))
    }

    pub fn keys(&self) -> &Arc<Keyring> {
        &self.0.keys
    }

    /// Returns a signed link to the attachment, which expires.
    pub fn link_to(&self, attachment: AttachmentId) -> String {
        self.0.keys.link(attachment, self.0.link_lifetime)
    }

    /// Returns whether other nodes may be writing to the same database.
    pub fn is_shared(&self) -> bool {
        self.0.dialect == Dialect::Postgres
    }

    /// Lends a connection for reading. It opens no transaction, so the data may change between two of its queries.
    pub async fn reader(&self) -> Result<Db> {
        self.acquire_if_up(&self.0.read_pool, &METRICS.read_pool).await
    }

    pub async fn writer(&self) -> Result<Db> {
        self.require_writable()?;
        self.acquire_if_up(&self.0.write_pool, &METRICS.write_pool).await
    }

    /// Lends the connection that is kept for the node's timers, so that they never wait behind requests. It is lent
    /// during an outage too.
    pub async fn watcher(&self) -> Result<Db> {
        self.acquire(&self.0.watch_pool, &METRICS.watch_pool).await
    }

    /// Pauses after a step of bulk writing, for at least half as long as the step took. SQLite's lock has no queue,
    /// so another process gets it only in a pause.
    pub async fn pause_after_bulk_step(&self, began: std::time::Instant) {
        let wal_pause = self.0.wal.as_ref().map(sqlite::Wal::pause_for_bulk).unwrap_or_default();
        tokio::time::sleep(wal_pause.max(began.elapsed() / 2)).await;
    }

    pub fn is_down(&self) -> bool {
        self.0.health.borrow().outage.is_some()
    }

    pub fn require_up(&self) -> Result<()> {
        match self.0.health.borrow().outage {
            Some(reason) => Err(Code::Unavailable.because(reason)),
            None => Ok(()),
        }
    }

    /// Begins an outage with its reason, or ends it with `None`, and returns whether that is a change. During an
    /// outage, running queries are abandoned and new ones are refused at once.
    pub fn set_outage(&self, outage: Option<&'static str>) -> bool {
        self.0.health.send_if_modified(|health| {
            if health.outage == outage {
                return false;
            }
            health.outage = outage;
            if outage.is_some() {
                health.generation += 1;
            }
            true
        })
    }

    pub fn require_writable(&self) -> Result<()> {
        if self.0.health.borrow().is_read_only {
            return Err(Code::Unavailable.because(READ_ONLY));
        }
        self.require_up()
    }

    /// Records whether the database refuses writes, and returns whether that is a change. A change makes the pools
    /// replace their connections, since an open one may stay in the mode that it began with.
    pub fn set_read_only(&self, is_read_only: bool) -> bool {
        self.0.health.send_if_modified(|health| {
            if health.is_read_only == is_read_only {
                return false;
            }
            health.is_read_only = is_read_only;
            health.generation += 1;
            true
        })
    }

    /// Closes the pools and their idle connections. When its last connection closes, SQLite copies its write-ahead log
    /// into the main file.
    pub async fn close(&self) {
        for pool in [&self.0.read_pool, &self.0.watch_pool, &self.0.write_pool] {
            let idle = pool.retain(|_, _| false).removed;
            for connection in idle {
                connection.close().await;
            }
            pool.close();
        }
    }

    async fn acquire_if_up(&self, pool: &Pool<Connector>, metrics: &'static PoolMetrics) -> Result<Db> {
        self.require_up()?;
        tokio::select! {
            biased;
            db = self.acquire(pool, metrics) => db,
            () = self.wait_for_outage() => Err(unreachable_error()),
        }
    }

    async fn acquire(&self, pool: &Pool<Connector>, metrics: &'static PoolMetrics) -> Result<Db> {
        // The future is boxed because its code for connecting makes it large, and every caller's future would grow by
        // that.
        match tokio::time::timeout(ACQUIRE_TIMEOUT, Box::pin(self.take_connection(pool))).await {
            Ok(Ok(connection)) => Ok(Db::new(connection, self.clone(), metrics)),
            Ok(Err(PoolError::Backend(error))) => {
                tracing::warn!(%error, "cannot connect to the database");
                Err(unreachable_error())
            }
            Ok(Err(_closed)) => Err(Error::shutting_down()),
            Err(_elapsed) => Err(Code::Unavailable.because(BUSY)),
        }
    }

    /// Takes a connection from `preferred`. While the server allows no new ones, it waits for an idle one of any pool.
    async fn take_connection(&self, preferred: &Pool<Connector>) -> Result<Object<Connector>, PoolError<DbError>> {
        let mut attempt = preferred.get().await;
        while matches!(attempt, Err(PoolError::Backend(DbError::TooManyConnections))) {
            tokio::time::sleep(FREE_CONNECTION_POLL).await;
            let pools = [preferred, &self.0.read_pool, &self.0.write_pool, &self.0.watch_pool];
            let pool_with_idle = pools.into_iter().find(|pool| pool.status().available > 0);
            attempt = pool_with_idle.unwrap_or(preferred).get().await;
        }
        let mut connection = attempt?;

        if let Err(error) = connection.prepare_for(preferred.manager().purpose).await {
            // Taking the connection out of its pool closes it for good.
            drop(Object::take(connection));
            return Err(PoolError::Backend(error));
        }
        Ok(connection)
    }

    async fn wait_for_outage(&self) {
        let mut health = self.0.health.subscribe();
        while health.changed().await.is_ok() {
            if health.borrow().outage.is_some() {
                return;
            }
        }
    }

    /// Makes the pools replace every connection that is open now, instead of lending it again.
    fn retire_open_connections(&self) {
        self.0.health.send_modify(|health| health.generation += 1);
    }
}
