//! Runs the first step of an upgrade from release 0.1.0, whose nodes may still be running. It puts up the fence: the
//! triggers that refuse the writes of those nodes.
//!
//! Migrations 2 and 3 recognise such a node only if its `application_name` is exactly `tidings`. A pooler may have
//! renamed it by appending an address. Released migrations cannot be edited, so this step deals with renamed nodes.

use anyhow::{Context, Result};
use sqlx::{AssertSqlSafe, Connection, PgConnection, migrate::Migrator};

/// This migration switches messaging off, which makes a node of 0.1.0 close its sockets. The next switches it on again.
const MESSAGING_OFF: i64 = 2;
/// One of the later migrations begins with a fence that also recognises renamed nodes. This line marks where that part
/// ends, so that it can be run early.
const FENCE_END: &str = "-- The fence ends here.";
/// This statement gives renamed nodes the time to notice that messaging is off, since a node looks at its tenants
/// every second. Migration 3 waits as long for the nodes whose name is unchanged.
const AWAIT_RENAMED_NODES: &str = "SELECT pg_sleep(1.5) WHERE EXISTS (SELECT FROM pg_stat_activity
    WHERE datname = current_database() AND application_name LIKE 'tidings - %' AND pid <> pg_backend_pid())";

/// Stops the writes of running 0.1.0 nodes, and has them close their sockets. The caller holds the migrator's lock.
pub async fn fence_out(connection: &mut PgConnection, migrator: &Migrator) -> Result<()> {
    let parts = migrator.iter().find_map(|migration| migration.sql.as_str().split_once(FENCE_END));
    let (fence, _) = parts.context("no migration holds the fence")?;

    let mut transaction = connection.begin().await?;
    migrator.run_to(MESSAGING_OFF, &mut *transaction).await?;
    sqlx::raw_sql(AssertSqlSafe(fence)).execute(&mut *transaction).await?;
    transaction.commit().await?;

    sqlx::raw_sql(AWAIT_RENAMED_NODES).execute(connection).await?;
    Ok(())
}
