//! Brings the database up to this release, while nodes of the last one may be using it.

use super::{
    Server, first_release,
    pooler::{TRANSACTION_POOLER, has_own_session},
    server::tls_remedy,
};
use crate::store::db::{
    Dialect,
    format::{FROM_LATER_VERSION, SELECT_FORMAT, check_format},
    migrations::{MIGRATING, migrator},
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use sqlx::{
    AssertSqlSafe, Connection, PgConnection,
    migrate::{Migrate, MigrateError, Migrator},
};
use std::time::Duration;
use tokio::time::{sleep, timeout};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Others queue behind a migration that waits for a table, so it gives way soon and tries again. It waits a little
/// longer than the 1 s after which Postgres cancels an autovacuum that is in the way.
const SESSION: &str = "SET lock_timeout = 1200; SET statement_timeout = 0";
const PAUSE: Duration = Duration::from_secs(1);
const ATTEMPTS: usize = 150;
const OWN_SCHEMA: &str = "give Tidings a schema of its own with TIDINGS_DATABASE_SCHEMA";

#[derive(PartialEq)]
enum Found {
    Nothing,
    FirstRelease,
    Outdated,
    Current,
}

pub async fn migrate(server: &Server) -> Result<()> {
    let mut migrator = migrator(Dialect::Postgres);
    migrator.set_ignore_missing(true);
    for _ in 0..ATTEMPTS {
        let mut connection = connect(server).await?;
        let outcome = attempt(&mut connection, server, &migrator).await;
        _ = connection.close().await;
        let Err(error) = outcome else { return Ok(()) };
        match code_of(&error).as_deref() {
            Some("55P03" | "40P01") => tracing::info!("the migration waits for another node, a backup or an export"),
            Some("42P07" | "42710") => bail!("cannot migrate the database: {}; {OWN_SCHEMA}", error.root_cause()),
            Some("42501" | "3F000") => bail!(
                "cannot migrate the database: {}; run `tidings tenant list` once as a role that may create tables, \
                and grant this one their use",
                error.root_cause()
            ),
            _ => return Err(error.context("cannot open the database")),
        }
        sleep(PAUSE).await;
    }
    bail!("cannot migrate the database: a long transaction, such as a backup or an export, holds its tables")
}

/// Every command begins with this connection, so nothing has been set yet when it finds a transaction pooler.
async fn connect(server: &Server) -> Result<PgConnection> {
    let failed = || format!("cannot connect to Postgres at {}", server.address());
    let explain = |error| anyhow!("{error}{}", tls_remedy(&error));
    let connecting = async {
        let mut connection = server.negotiate().await.map_err(explain)?;
        ensure!(has_own_session(&mut connection, server).await.map_err(explain)?, TRANSACTION_POOLER);
        server.set_up(&mut connection, SESSION).await.map_err(explain)?;
        Ok(connection)
    };
    timeout(CONNECT_TIMEOUT, connecting).await.with_context(failed)?.with_context(failed)
}

/// A database that is current is only read, so the role needs no right to create anything.
async fn attempt(connection: &mut PgConnection, server: &Server, migrator: &Migrator) -> Result<()> {
    let found = inspect(connection, migrator).await?;
    if found == Found::Current {
        return Ok(());
    }
    let has_schema: bool =
        sqlx::query_scalar("SELECT current_schema() IS NOT NULL").fetch_one(&mut *connection).await?;
    if let Some(schema) = server.schema.as_ref().filter(|_| !has_schema) {
        // The lock is for nodes that start together.
        let create = format!("SELECT pg_advisory_xact_lock(hashtext('tidings')); CREATE SCHEMA IF NOT EXISTS {schema}");
        sqlx::raw_sql(AssertSqlSafe(create)).execute(&mut *connection).await?;
    }
    if found == Found::Nothing {
        refuse_taken_names(connection, migrator).await?;
        warn_of_other_schemas(connection).await?;
    } else {
        tracing::info!("{MIGRATING}");
    }
    apply(connection, migrator).await
}

/// Applies what is missing in one transaction. Running nodes are thus fenced out only when a new one can take over,
/// and go on serving if a migration fails or has to wait.
async fn apply(connection: &mut PgConnection, migrator: &Migrator) -> Result<()> {
    // The migrator would give this lock up before the commit. Taken here as well, it lasts as long as the connection.
    connection.lock().await?;
    if inspect(connection, migrator).await? == Found::FirstRelease {
        first_release::fence_out(connection, migrator).await?;
    }
    let mut transaction = connection.begin().await?;
    migrator.run(&mut *transaction).await?;
    Ok(transaction.commit().await?)
}

async fn inspect(connection: &mut PgConnection, migrator: &Migrator) -> Result<Found> {
    let select = "SELECT current_setting('server_encoding'), to_regclass('_sqlx_migrations') IS NOT NULL";
    let (encoding, has_list): (String, bool) = sqlx::query_as(select).fetch_one(&mut *connection).await?;
    ensure!(encoding == "UTF8", "its encoding is {encoding}; create it with ENCODING 'UTF8' TEMPLATE template0");
    let list = sqlx::query_as("SELECT version, checksum FROM _sqlx_migrations ORDER BY version");
    let applied: Vec<(i64, Vec<u8>)> = if has_list { list.fetch_all(&mut *connection).await? } else { Vec::new() };
    let Some(&(last, _)) = applied.last() else { return Ok(Found::Nothing) };
    let is_ours = applied.iter().zip(migrator.iter()).all(|((_, checksum), own)| *checksum == *own.checksum);
    // Read second, since another node may be migrating.
    let has_format =
        sqlx::query_scalar("SELECT to_regclass('storage_format') IS NOT NULL").fetch_one(&mut *connection).await?;
    let stored = if has_format { sqlx::query_as(SELECT_FORMAT).fetch_optional(connection).await? } else { None };
    ensure!(is_ours, "another program keeps its migrations in the table _sqlx_migrations; {OWN_SCHEMA}");
    let known = migrator.iter().last().map_or(0, |last| last.version);
    check_format(stored, last, known)
        .map_err(|_| anyhow!("{FROM_LATER_VERSION}; if it was another program, {OWN_SCHEMA}"))?;
    Ok(match last {
        1 => Found::FirstRelease,
        _ if last < known => Found::Outdated,
        _ => Found::Current,
    })
}

/// Before anything is made, so that nothing is left in the app's schema.
async fn refuse_taken_names(connection: &mut PgConnection, migrator: &Migrator) -> Result<()> {
    let lines = migrator.iter().flat_map(|migration| migration.sql.as_str().lines());
    let names: Vec<_> = lines.filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split(' ').next()).collect();
    // In one statement, since another node may be making them all this moment.
    let select = "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema() AND tablename = ANY ($1)
        AND NOT EXISTS (SELECT FROM pg_indexes WHERE schemaname = current_schema() AND indexname = 'messages_signposts')";
    let taken: Option<String> = sqlx::query_scalar(select).bind(names).fetch_optional(connection).await?;
    taken.map_or(Ok(()), |table| bail!("it has a table {table} already; {OWN_SCHEMA}"))
}

async fn warn_of_other_schemas(connection: &mut PgConnection) -> Result<()> {
    let select = "SELECT schemaname::text FROM pg_indexes WHERE indexname = 'messages_signposts' AND schemaname <> current_schema()";
    if let Some(schema) = sqlx::query_scalar::<_, String>(select).fetch_optional(connection).await? {
        tracing::warn!(
            schema,
            "starting empty, although another schema holds Tidings's data; to use that, set TIDINGS_DATABASE_SCHEMA to it"
        );
    }
    Ok(())
}

fn code_of(error: &anyhow::Error) -> Option<String> {
    let error = match error.downcast_ref() {
        Some(MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _)) => error,
        _ => error.downcast_ref::<sqlx::Error>()?,
    };
    Some(error.as_database_error()?.code()?.into_owned())
}
