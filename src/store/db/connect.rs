//! Opens connections to either database for the store's pools, and decides whether an idle one may be used again.

use super::{
    DbHealth, Dialect, Row, Sql,
    failure::DbError,
    options::{CACHED_STATEMENTS, Purpose},
    postgres::{self, Postgres, PostgresServer},
    sqlite::{self, Sqlite},
};
use deadpool::managed::{Manager, Metrics, RecycleError, RecycleResult};
use parking_lot::Mutex;
use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::watch;

/// A connection that was idle for longer may have been dropped by a firewall or a pooler, so it is pinged before use.
const PING_AFTER_IDLE: Duration = Duration::from_secs(2);
/// After the server has refused a connection because it has too many, no new one is tried for this long.
const BACKOFF_AFTER_REFUSAL: Duration = Duration::from_secs(1);
/// Such a refusal is logged only if the previous one is this long ago, so that a lasting shortage is logged once.
const QUIET_BEFORE_WARNING: Duration = Duration::from_secs(10);

/// Says which database to use, and where it is.
#[derive(Clone)]
pub enum Database {
    Sqlite(PathBuf),
    Postgres(Box<PostgresServer>),
}

impl Database {
    pub fn postgres(url: &str, schema: Option<&str>) -> anyhow::Result<Self> {
        let server = PostgresServer::new(url, schema, CACHED_STATEMENTS)?;
        Ok(Self::Postgres(Box::new(server)))
    }

    /// Returns SQLite's file, or `None` for Postgres.
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Sqlite(file) => Some(file),
            Self::Postgres(_) => None,
        }
    }

    pub(super) fn dialect(&self) -> Dialect {
        match self {
            Self::Sqlite(_) => Dialect::Sqlite,
            Self::Postgres(_) => Dialect::Postgres,
        }
    }

    /// Brings the tables up to this release. For SQLite it returns a locked file, which the caller must keep for as
    /// long as it uses the database.
    pub(super) async fn migrate(&self) -> anyhow::Result<Option<std::fs::File>> {
        match self {
            Self::Sqlite(file) => sqlite::migrate(file.clone()).await.map(Some),
            Self::Postgres(server) => postgres::migrate(server).await.map(|()| None),
        }
    }
}

/// An open connection to either database, as a pool holds it.
pub struct PooledConnection {
    driver: Driver,
    /// The value of [`DbHealth::generation`] when this connection was opened. That rises after a failure, so a
    /// connection with an older value may be broken.
    generation: u64,
}

enum Driver {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

/// What a connection is asked to run.
pub enum DbRequest {
    /// Statements that take no arguments, sent in one round trip.
    Script(String),
    Query(Sql),
}

impl PooledConnection {
    pub async fn run(&mut self, request: DbRequest) -> Result<Vec<Row>, DbError> {
        match (&mut self.driver, request) {
            (Driver::Sqlite(connection), DbRequest::Script(script)) => connection.script(script).await,
            (Driver::Sqlite(connection), DbRequest::Query(sql)) => connection.query(sql).await,
            (Driver::Postgres(connection), DbRequest::Script(script)) => connection.script(script).await,
            (Driver::Postgres(connection), DbRequest::Query(sql)) => connection.query(sql).await,
        }
    }

    /// Gives the session the settings for `purpose`. A SQLite connection got them when it was opened.
    pub async fn prepare_for(&mut self, purpose: Purpose) -> Result<(), DbError> {
        match &mut self.driver {
            Driver::Sqlite(_) => Ok(()),
            Driver::Postgres(connection) => connection.prepare_for(purpose).await,
        }
    }

    pub async fn close(self) {
        if let Driver::Sqlite(connection) = self.driver {
            connection.close().await;
        }
    }
}

/// Opens and checks the connections of one `deadpool` pool. sqlx's own pool is not used, because it spends a round trip
/// whenever a connection is given back, and cannot hold both kinds of connection.
pub struct Connector {
    pub database: Database,
    pub purpose: Purpose,
    pub(super) health: watch::Receiver<DbHealth>,
    /// When the server last refused a connection for being one too many. A store's pools share it.
    pub last_refusal: Arc<Mutex<Option<Instant>>>,
}

impl Connector {
    async fn open_postgres(&self, server: &PostgresServer) -> Result<Postgres, DbError> {
        let is_backing_off = self.last_refusal.lock().is_some_and(|time| time.elapsed() < BACKOFF_AFTER_REFUSAL);
        if is_backing_off {
            return Err(DbError::TooManyConnections);
        }

        match Postgres::open(server).await {
            Err(error) if error.is_one_connection_too_many() => {
                let previous_refusal = self.last_refusal.lock().replace(Instant::now());
                if previous_refusal.is_none_or(|time| time.elapsed() > QUIET_BEFORE_WARNING) {
                    tracing::warn!(%error, "calls share fewer connections; raise the server's limit, or lower TIDINGS_DATABASE_CONNECTIONS");
                }
                Err(DbError::TooManyConnections)
            }
            opened => opened,
        }
    }
}

impl Manager for Connector {
    type Type = PooledConnection;
    type Error = DbError;

    async fn create(&self) -> Result<PooledConnection, DbError> {
        let generation = self.health.borrow().generation;
        let driver = match &self.database {
            Database::Sqlite(file) => Driver::Sqlite(Sqlite::open(file.clone(), self.purpose).await?),
            Database::Postgres(server) => Driver::Postgres(self.open_postgres(server).await?),
        };
        Ok(PooledConnection { driver, generation })
    }

    /// Runs before an idle connection is lent again. An error makes the pool drop it.
    async fn recycle(&self, pooled: &mut PooledConnection, metrics: &Metrics) -> RecycleResult<DbError> {
        let Driver::Postgres(connection) = &mut pooled.driver else { return Ok(()) };
        if pooled.generation != self.health.borrow().generation {
            return Err(RecycleError::message("older than the last failure"));
        }
        if metrics.last_used() > PING_AFTER_IDLE && !connection.answers_ping().await {
            return Err(RecycleError::message("silent"));
        }
        Ok(())
    }
}
