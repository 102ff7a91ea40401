//! A connection to Postgres.

mod first_release;
mod migrate;
mod pooler;
mod server;
mod statement;
mod url;

pub use self::{migrate::migrate, server::Server};

use super::{
    Row, Sql,
    failure::Failure,
    options::{Purpose, STATEMENT_TIMEOUT},
};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use std::time::Duration;
use tokio::time::timeout;

const PING_TIMEOUT: Duration = Duration::from_secs(1);

/// Every query is written for index lookups in a stated order. Left free, the planner would cache a
/// table scan while a table is still small, and keep it as the table grows.
const SESSION: &str = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; \
    SET enable_bitmapscan = off; SET enable_material = off; SET join_collapse_limit = 1; SET jit = off; \
    SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0";

/// A node that freezes in a transaction holds its tenant's head, so Postgres is told to cut it off.
const WRITER: &str = "SET default_transaction_isolation = 'read committed'; \
    SET idle_in_transaction_session_timeout = 2500; SET lock_timeout = 3000";

const NO_WRITER: &str = "RESET idle_in_transaction_session_timeout; RESET lock_timeout";
/// Not every server has these. The node ends its own idle connections. A statement that it has hung up on
/// must end too, and free its locks.
const IF_KNOWN: [&str; 2] = ["SET idle_session_timeout = 0", "SET client_connection_check_interval = 250"];

pub struct Postgres {
    connection: Box<PgConnection>,
    /// `None` while that is being changed, and so if the change was abandoned.
    is_writer: Option<bool>,
}

impl Postgres {
    pub async fn open(server: &Server) -> Result<Self, Failure> {
        // The node gives up first, and so knows that it must not try again.
        let backstop = STATEMENT_TIMEOUT.as_millis() + 500;
        let connection = Box::new(server.connect(&format!("{SESSION}; SET statement_timeout = {backstop}")).await?);
        let mut opened = Self { connection, is_writer: Some(false) };
        for setting in IF_KNOWN {
            opened.script(setting.into()).await.err().filter(Failure::broke_connection).map_or(Ok(()), Err)?;
        }
        Ok(opened)
    }

    /// Any connection can serve any purpose, for when the server allows no more.
    pub async fn prepare_for(&mut self, purpose: Purpose) -> Result<(), Failure> {
        let is_writer = purpose == Purpose::Write;
        if self.is_writer.take() != Some(is_writer) {
            self.script(if is_writer { WRITER } else { NO_WRITER }.into()).await?;
        }
        self.is_writer = Some(is_writer);
        Ok(())
    }

    pub async fn script(&mut self, script: String) -> Result<Vec<Row>, Failure> {
        Ok(self
            .connection
            .fetch_all(sqlx::raw_sql(AssertSqlSafe(script)))
            .await?
            .into_iter()
            .map(Row::from_postgres)
            .collect())
    }

    pub async fn query(&mut self, sql: Sql) -> Result<Vec<Row>, Failure> {
        Ok(self.connection.fetch_all(sql.for_postgres()).await?.into_iter().map(Row::from_postgres).collect())
    }

    pub async fn answers(&mut self) -> bool {
        timeout(PING_TIMEOUT, self.connection.ping()).await.is_ok_and(|answer| answer.is_ok())
    }
}
