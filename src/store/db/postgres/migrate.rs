//! Brings a Postgres database up to this release, while nodes of the last one may be using it.
//!
//! Every node and command runs this when it starts, so several may do so at once. A migration that cannot get its
//! locks gives way and tries again. A schema that belongs to another program is refused before anything is changed.

use super::{
    PostgresServer, first_release,
    pooler::{TRANSACTION_POOLER, has_own_session},
    server::tls_remedy,
};
use crate::store::db::{
    Dialect,
    failure::sqlstate,
    format::{FROM_LATER_VERSION, SELECT_FORMAT, StoredFormat, check_format},
    migrations::{LAST_MIGRATION, MIGRATING, migrator},
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use sqlx::{
    AssertSqlSafe, Connection, PgConnection,
    migrate::{Migrate, MigrateError, Migrator},
};
use std::time::Duration;
use tokio::time::{sleep, timeout};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// While a migration waits for a table's lock, other queries queue behind it. So it waits only 1.2 s, and then tries
/// again later. That is just over the 1 s after which Postgres cancels an autovacuum that holds the lock.
const SESSION_SETTINGS: &str = "SET lock_timeout = 1200; SET statement_timeout = 0";
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// With their waits and pauses, these attempts last about five minutes.
const ATTEMPTS: usize = 150;
/// Errors end with this advice when another program seems to use the schema.
const OWN_SCHEMA: &str = "give Tidings a schema of its own with TIDINGS_DATABASE_SCHEMA";

/// Says how far the database has been migrated.
#[derive(PartialEq)]
enum SchemaState {
    Empty,
    /// The schema is that of 0.1.0, whose upgrade needs an extra step.
    FirstRelease,
    Outdated,
    Current,
}

pub async fn migrate(server: &PostgresServer) -> Result<()> {
    let mut migrator = migrator(Dialect::Postgres);
    // A later release may have applied migrations that this one lacks. `inspect` decides whether that is safe.
    migrator.set_ignore_missing(true);

    for _ in 0..ATTEMPTS {
        let mut connection = connect(server).await?;
        let outcome = try_migrate(&mut connection, server, &migrator).await;
        _ = connection.close().await;

        let Err(error) = outcome else { return Ok(()) };
        match sqlstate_of(&error).as_deref() {
            Some(sqlstate::LOCK_NOT_AVAILABLE | sqlstate::DEADLOCK_DETECTED) => {
                tracing::info!("the migration waits for another node, a backup or an export");
            }
            Some(sqlstate::DUPLICATE_TABLE | sqlstate::DUPLICATE_OBJECT) => {
                bail!("cannot migrate the database: {}; {OWN_SCHEMA}", error.root_cause());
            }
            Some(sqlstate::INSUFFICIENT_PRIVILEGE | sqlstate::INVALID_SCHEMA_NAME) => bail!(
                "cannot migrate the database: {}; run `tidings tenant list` once as a role that may create tables, \
                and grant this one their use",
                error.root_cause()
            ),
            _ => return Err(error.context("cannot open the database")),
        }
        sleep(RETRY_PAUSE).await;
    }
    bail!("cannot migrate the database: a long transaction, such as a backup or an export, holds its tables")
}

/// Connects, and refuses a pooler that shares sessions between programs. This is the process's first connection, so the
/// refusal comes before any of our settings could be left behind in a shared session.
async fn connect(server: &PostgresServer) -> Result<PgConnection> {
    let cannot_connect = || format!("cannot connect to Postgres at {}", server.address());
    let with_remedy = |error| anyhow!("{error}{}", tls_remedy(&error));
    let connecting = async {
        let mut connection = server.connect_bare().await.map_err(with_remedy)?;
        let is_own_session = has_own_session(&mut connection, server).await.map_err(with_remedy)?;
        ensure!(is_own_session, TRANSACTION_POOLER);
        server.set_up(&mut connection, SESSION_SETTINGS).await.map_err(with_remedy)?;
        Ok(connection)
    };
    let connected = timeout(CONNECT_TIMEOUT, connecting).await.with_context(cannot_connect)?;
    connected.with_context(cannot_connect)
}

/// Makes one attempt. A database that is current is only read, so the role then needs no right to create anything.
async fn try_migrate(connection: &mut PgConnection, server: &PostgresServer, migrator: &Migrator) -> Result<()> {
    let state = inspect(connection, migrator).await?;
    if state == SchemaState::Current {
        return Ok(());
    }

    let has_schema: bool =
        sqlx::query_scalar("SELECT current_schema() IS NOT NULL").fetch_one(&mut *connection).await?;
    if !has_schema && let Some(schema) = &server.quoted_schema {
        // The lock keeps nodes that start together from both creating the schema.
        let create = format!("SELECT pg_advisory_xact_lock(hashtext('tidings')); CREATE SCHEMA IF NOT EXISTS {schema}");
        sqlx::raw_sql(AssertSqlSafe(create)).execute(&mut *connection).await?;
    }

    if state == SchemaState::Empty {
        refuse_taken_names(connection, migrator).await?;
        warn_of_other_schemas(connection).await?;
    } else {
        tracing::info!("{MIGRATING}");
    }
    apply_missing(connection, migrator).await
}

/// Applies the missing migrations in one transaction. Nodes of the last release therefore go on serving if a migration
/// fails or has to wait. They lose the right to write only once a new node can take over.
async fn apply_missing(connection: &mut PgConnection, migrator: &Migrator) -> Result<()> {
    // This is the lock that lets only one process migrate at a time. The migrator takes it too, but would release it
    // before the commit. Taken here as well, it lasts as long as the connection.
    connection.lock().await?;
    if inspect(connection, migrator).await? == SchemaState::FirstRelease {
        first_release::fence_out(connection, migrator).await?;
    }

    let mut transaction = connection.begin().await?;
    migrator.run(&mut *transaction).await?;
    Ok(transaction.commit().await?)
}

/// Finds out how far the database has been migrated, and fails if this release must not use it.
async fn inspect(connection: &mut PgConnection, migrator: &Migrator) -> Result<SchemaState> {
    let select = "SELECT current_setting('server_encoding'), to_regclass('_sqlx_migrations') IS NOT NULL";
    let (encoding, has_migrations): (String, bool) = sqlx::query_as(select).fetch_one(&mut *connection).await?;
    ensure!(encoding == "UTF8", "its encoding is {encoding}; create it with ENCODING 'UTF8' TEMPLATE template0");
    if !has_migrations {
        return Ok(SchemaState::Empty);
    }

    let select = "SELECT version, checksum FROM _sqlx_migrations ORDER BY version";
    let applied: Vec<(i64, Vec<u8>)> = sqlx::query_as(select).fetch_all(&mut *connection).await?;
    let Some(&(last_applied, _)) = applied.last() else { return Ok(SchemaState::Empty) };
    // Another node may be migrating. The format is read second, so that it covers every migration seen above.
    let format = stored_format(connection).await?;

    let is_ours = applied.iter().zip(migrator.iter()).all(|((_, checksum), known)| *checksum == *known.checksum);
    ensure!(is_ours, "another program keeps its migrations in the table _sqlx_migrations; {OWN_SCHEMA}");
    check_format(format, last_applied, LAST_MIGRATION)
        .map_err(|_| anyhow!("{FROM_LATER_VERSION}; if it was another program, {OWN_SCHEMA}"))?;

    Ok(match last_applied {
        1 => SchemaState::FirstRelease,
        ..LAST_MIGRATION => SchemaState::Outdated,
        _ => SchemaState::Current,
    })
}

async fn stored_format(connection: &mut PgConnection) -> Result<Option<StoredFormat>> {
    let select = "SELECT to_regclass('storage_format') IS NOT NULL";
    let has_table: bool = sqlx::query_scalar(select).fetch_one(&mut *connection).await?;
    if !has_table {
        return Ok(None);
    }
    Ok(sqlx::query_as(SELECT_FORMAT).fetch_optional(connection).await?)
}

/// Fails if another program has a table under one of our names. This runs before any table is made, so that nothing
/// is left behind in that program's schema.
async fn refuse_taken_names(connection: &mut PgConnection, migrator: &Migrator) -> Result<()> {
    let lines = migrator.iter().flat_map(|migration| migration.sql.as_str().lines());
    let our_tables: Vec<_> = lines.filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split(' ').next()).collect();

    // The tables are our own if the schema also has our index `messages_signposts`. One statement looks for both, since
    // another node could create them between two statements.
    let select = "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema() AND tablename = ANY ($1)
        AND NOT EXISTS (SELECT FROM pg_indexes WHERE schemaname = current_schema() AND indexname = 'messages_signposts')";
    let taken: Option<String> = sqlx::query_scalar(select).bind(our_tables).fetch_optional(connection).await?;
    if let Some(table) = taken {
        bail!("it has a table {table} already; {OWN_SCHEMA}");
    }
    Ok(())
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

/// Returns Postgres's error code, whether the error came from the migrator or from a plain query.
fn sqlstate_of(error: &anyhow::Error) -> Option<String> {
    let error = match error.downcast_ref() {
        Some(MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _)) => error,
        _ => error.downcast_ref::<sqlx::Error>()?,
    };
    Some(sqlstate::of(error)?.into_owned())
}
