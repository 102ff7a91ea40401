//! Wraps one connection to Postgres: it gives the session the settings that the queries rely on, and runs statements.

mod first_release;
mod migrate;
mod pooler;
mod server;
mod statement;
mod url;

pub use self::{migrate::migrate, server::PostgresServer};

use super::{
    Row, Sql,
    failure::DbError,
    options::{Purpose, STATEMENT_TIMEOUT},
};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use std::time::Duration;
use tokio::time::timeout;

const PING_TIMEOUT: Duration = Duration::from_secs(1);
/// The server's time limit for a statement is this much longer than the node's, so the node gives up first. It then
/// treats the outcome as unknown, and does not try the statement again.
const SERVER_TIMEOUT_MARGIN: Duration = Duration::from_millis(500);

/// Every query is written to use indexes, and to join its tables in the order given. These settings hold the planner to
/// that. Otherwise it would cache a plan that scans a table while that is small, and keep it as the table grows.
const PLANNER_SETTINGS: &str = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; \
    SET enable_bitmapscan = off; SET enable_material = off; SET join_collapse_limit = 1; SET jit = off; \
    SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0";

/// A node that freezes in a transaction holds the lock that all of a tenant's writes need, so Postgres is told to cut
/// it off. The times are in milliseconds.
const WRITER_SETTINGS: &str = "SET default_transaction_isolation = 'read committed'; \
    SET idle_in_transaction_session_timeout = 2500; SET lock_timeout = 3000";

const RESET_WRITER_SETTINGS: &str = "RESET idle_in_transaction_session_timeout; RESET lock_timeout";

/// Not every server knows these settings, so they may fail. The first stops the server from closing idle connections.
/// The second makes it end a statement whose node has disconnected, which frees the statement's locks.
const OPTIONAL_SETTINGS: [&str; 2] = ["SET idle_session_timeout = 0", "SET client_connection_check_interval = 250"];

pub struct Postgres {
    connection: Box<PgConnection>,
    /// Says whether the session has a writer's settings. It is `None` while they are being changed. If the change is
    /// cancelled half way, it stays `None`, so the next use sets them again.
    is_writer: Option<bool>,
}

impl Postgres {
    pub async fn open(server: &PostgresServer) -> Result<Self, DbError> {
        let timeout_ms = (STATEMENT_TIMEOUT + SERVER_TIMEOUT_MARGIN).as_millis();
        let settings = format!("{PLANNER_SETTINGS}; SET statement_timeout = {timeout_ms}");
        let connection = Box::new(server.connect(&settings).await?);

        let mut opened = Self { connection, is_writer: Some(false) };
        for setting in OPTIONAL_SETTINGS {
            if let Err(error) = opened.script(setting.into()).await
                && error.broke_connection()
            {
                return Err(error);
            }
        }
        Ok(opened)
    }

    /// Switches the writer's settings on or off. Any connection must be able to serve any purpose, because the pools
    /// share their connections when the server allows no more.
    pub async fn prepare_for(&mut self, purpose: Purpose) -> Result<(), DbError> {
        let is_writer = purpose == Purpose::Write;
        let was_writer = self.is_writer.take();
        if was_writer != Some(is_writer) {
            let settings = if is_writer { WRITER_SETTINGS } else { RESET_WRITER_SETTINGS };
            self.script(settings.into()).await?;
        }
        self.is_writer = Some(is_writer);
        Ok(())
    }

    pub async fn script(&mut self, script: String) -> Result<Vec<Row>, DbError> {
        let rows = self.connection.fetch_all(sqlx::raw_sql(AssertSqlSafe(script))).await?;
        Ok(rows.into_iter().map(Row::from_postgres).collect())
    }

    pub async fn query(&mut self, sql: Sql) -> Result<Vec<Row>, DbError> {
        let rows = self.connection.fetch_all(sql.for_postgres()).await?;
        Ok(rows.into_iter().map(Row::from_postgres).collect())
    }

    pub async fn answers_ping(&mut self) -> bool {
        timeout(PING_TIMEOUT, self.connection.ping()).await.is_ok_and(|answer| answer.is_ok())
    }
}
