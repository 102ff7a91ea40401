//! A connection to Postgres.

mod statement;

use super::{
    Row, Sql,
    connect::{CACHED_STATEMENTS, FROM_LATER_VERSION, Purpose},
    failure::Failure,
};
use anyhow::{Context, bail};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection, migrate::MigrateError,
    postgres::PgConnectOptions,
};
use std::time::Duration;
use tokio::time::timeout;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const PING_TIMEOUT: Duration = Duration::from_secs(1);

/// Every query is written for index lookups in a stated order. Left free, the planner would cache a
/// table scan while a table is still small, and keep it as the table grows.
const SESSION: &str = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; \
    SET enable_bitmapscan = off; SET enable_material = off; SET join_collapse_limit = 1; SET jit = off; \
    SET plan_cache_mode = force_generic_plan; SET max_parallel_workers_per_gather = 0";

/// A node that freezes in a transaction holds its tenant's head, so Postgres is told to cut it off.
const WRITER: &str = "SET default_transaction_isolation = 'read committed'; \
    SET idle_in_transaction_session_timeout = 2500; SET lock_timeout = 3000";

pub struct Postgres(Box<PgConnection>);

pub fn options(url: &str) -> anyhow::Result<PgConnectOptions> {
    let options = url.parse::<PgConnectOptions>()?.application_name("tidings");
    Ok(options.statement_cache_capacity(CACHED_STATEMENTS).disable_statement_logging())
}

pub async fn migrate(options: &PgConnectOptions) -> anyhow::Result<()> {
    let failed = || format!("cannot connect to Postgres at {}:{}", options.get_host(), options.get_port());
    let connecting = timeout(CONNECT_TIMEOUT, options.connect());
    let mut connection = connecting.await.with_context(failed)?.with_context(failed)?;
    let encoding: String = sqlx::query_scalar("SHOW server_encoding").fetch_one(&mut connection).await?;
    if encoding != "UTF8" {
        bail!("the database's encoding is {encoding}; create it with ENCODING 'UTF8' TEMPLATE template0");
    }
    match sqlx::migrate!("migrations/postgres").run(&mut connection).await {
        Err(MigrateError::VersionMissing(_)) => bail!("cannot open the database: {FROM_LATER_VERSION}"),
        migrated => migrated.context("cannot migrate the database")?,
    }
    Ok(connection.close().await?)
}

impl Postgres {
    pub async fn open(options: &PgConnectOptions, purpose: Purpose) -> Result<Self, Failure> {
        let mut connection = Self(Box::new(options.connect().await?));
        connection.script(SESSION.into()).await?;
        if purpose == Purpose::Write {
            connection.script(WRITER.into()).await?;
        }
        Ok(connection)
    }

    pub async fn script(&mut self, script: String) -> Result<Vec<Row>, Failure> {
        Ok(self.0.fetch_all(sqlx::raw_sql(AssertSqlSafe(script))).await?.into_iter().map(Row::from_postgres).collect())
    }

    pub async fn query(&mut self, sql: Sql) -> Result<Vec<Row>, Failure> {
        Ok(self.0.fetch_all(sql.for_postgres()).await?.into_iter().map(Row::from_postgres).collect())
    }

    pub async fn answers(&mut self) -> bool {
        timeout(PING_TIMEOUT, self.0.ping()).await.is_ok_and(|answer| answer.is_ok())
    }
}
