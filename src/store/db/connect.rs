use super::{Dialect, Health};
use anyhow::{Context, bail};
use deadpool::managed::{Manager, Metrics, RecycleError, RecycleResult};
use sqlx::{
    ConnectOptions, Connection, PgConnection, SqliteConnection,
    postgres::PgConnectOptions,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use std::{path::Path, time::Duration};
use tokio::{sync::watch, time::timeout};

pub(super) static SQLITE_MIGRATIONS: sqlx::migrate::Migrator = sqlx::migrate!("migrations/sqlite");

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection idle for longer may have been dropped by a firewall, so it is tried before it is used.
const TRUSTED_IDLE: Duration = Duration::from_secs(30);
const PING_TIMEOUT: Duration = Duration::from_secs(1);
const CACHED_STATEMENTS: usize = 256;

/// Every query is written for index lookups in a stated order. Left free, the planner would cache a
/// table scan while a table is still small, and keep it as the table grows.
const POSTGRES_SESSION: &str = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; \
    SET enable_bitmapscan = off; SET enable_material = off; SET join_collapse_limit = 1; SET jit = off; \
    SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0";

/// A node that freezes in a transaction holds its tenant's head, so Postgres is told to cut it off.
const POSTGRES_WRITER: &str = "SET default_transaction_isolation = 'read committed'; \
    SET idle_in_transaction_session_timeout = 2500; SET lock_timeout = 3000";

#[derive(Clone)]
pub enum Database {
    Sqlite(Box<SqliteConnectOptions>),
    Postgres(Box<PgConnectOptions>),
}

impl Database {
    pub fn sqlite(file: &Path) -> Self {
        let options = SqliteConnectOptions::new()
            .filename(file)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(Duration::from_secs(5))
            .pragma("temp_store", "MEMORY")
            .statement_cache_capacity(CACHED_STATEMENTS)
            .disable_statement_logging();
        Self::Sqlite(Box::new(options))
    }

    pub fn postgres(url: &str) -> anyhow::Result<Self> {
        let options: PgConnectOptions = url.parse()?;
        let options = options.application_name("tidings").statement_cache_capacity(CACHED_STATEMENTS);
        Ok(Self::Postgres(Box::new(options.disable_statement_logging())))
    }

    pub(super) fn dialect(&self) -> Dialect {
        match self {
            Self::Sqlite(_) => Dialect::Sqlite,
            Self::Postgres(_) => Dialect::Postgres,
        }
    }

    pub(super) async fn migrate(&self) -> anyhow::Result<()> {
        match self {
            Self::Sqlite(options) => {
                let file = options.get_filename();
                let failed = || format!("cannot open the database {}", file.display());
                // sqlx takes no lock on SQLite, and a command may run while the server starts.
                let lock = std::fs::File::create(file.with_extension("lock")).with_context(failed)?;
                let _lock = tokio::task::spawn_blocking(move || lock.lock().map(|()| lock)).await??;
                let mut connection = options.connect().await.with_context(failed)?;
                SQLITE_MIGRATIONS.run(&mut connection).await.with_context(failed)?;
                Ok(connection.close().await?)
            }
            Self::Postgres(options) => {
                let failed = || format!("cannot connect to Postgres at {}:{}", options.get_host(), options.get_port());
                let connecting = timeout(CONNECT_TIMEOUT, options.connect());
                let mut connection = connecting.await.with_context(failed)?.with_context(failed)?;
                let encoding: String = sqlx::query_scalar("SHOW server_encoding").fetch_one(&mut connection).await?;
                if encoding != "UTF8" {
                    bail!("the database's encoding is {encoding}; create it with ENCODING 'UTF8' TEMPLATE template0");
                }
                sqlx::migrate!("migrations/postgres")
                    .run(&mut connection)
                    .await
                    .context("cannot migrate the database")?;
                Ok(connection.close().await?)
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Read,
    Write,
    Watch,
}

pub enum Raw {
    Sqlite(SqliteConnection),
    Postgres(Box<PgConnection>),
}

pub struct Link {
    pub raw: Raw,
    generation: u64,
}

impl Link {
    pub async fn close(self) {
        if let Raw::Sqlite(connection) = self.raw {
            _ = connection.close().await;
        }
    }
}

/// Fills a pool. sqlx's own pool spends a round trip on each release, and cannot hold either kind of connection.
pub struct Connector {
    pub database: Database,
    pub purpose: Purpose,
    pub(super) health: watch::Receiver<Health>,
}

impl Manager for Connector {
    type Type = Link;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<Link> {
        let generation = self.health.borrow().generation;
        let raw = match &self.database {
            Database::Sqlite(options) => {
                let options = SqliteConnectOptions::clone(options);
                let options = match self.purpose {
                    // Sends change the same index pages again and again, and a checkpoint copies each only once.
                    Purpose::Write => options
                        .pragma("cache_size", "-32768")
                        .pragma("wal_autocheckpoint", "10000")
                        .pragma("journal_size_limit", "67108864"),
                    Purpose::Read | Purpose::Watch => options.pragma("query_only", "ON"),
                };
                Raw::Sqlite(options.connect().await?)
            }
            Database::Postgres(options) => {
                let mut connection = options.connect().await?;
                sqlx::raw_sql(POSTGRES_SESSION).execute(&mut connection).await?;
                if self.purpose == Purpose::Write {
                    sqlx::raw_sql(POSTGRES_WRITER).execute(&mut connection).await?;
                }
                Raw::Postgres(Box::new(connection))
            }
        };
        Ok(Link { raw, generation })
    }

    async fn recycle(&self, link: &mut Link, metrics: &Metrics) -> RecycleResult<sqlx::Error> {
        let Raw::Postgres(connection) = &mut link.raw else { return Ok(()) };
        if link.generation != self.health.borrow().generation {
            return Err(RecycleError::message("older than the last failure"));
        }
        if metrics.last_used() > TRUSTED_IDLE {
            timeout(PING_TIMEOUT, connection.ping()).await.map_err(|_| RecycleError::message("silent"))??;
        }
        Ok(())
    }
}
