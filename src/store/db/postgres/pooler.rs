//! Detects a pooler that lends its sessions for one transaction or statement at a time.
//!
//! A node's settings would stay behind in such a pooler's sessions, and reach every other program that uses the pool.
//! No pooler announces its mode, so the check looks at what makes a session a connection's own: the connection always
//! finds the same one, and no other open connection finds it. The check sets nothing and prepares no statement.

use super::Server;
use crate::store::db::failure::is_server_full;
use sqlx::{Connection, PgConnection, Result, Row};
use std::{pin::pin, time::Duration};
use tokio::time::timeout;

pub const TRANSACTION_POOLER: &str = "TIDINGS_DATABASE_URL leads to a transaction pooler, which would pass Tidings's \
    session settings on to other programs; use the database's direct URL, or the pooler's session URL";

/// Two servers behind one address may use the same process id, but have not started in the same microsecond.
const IDENTIFY: &str = "SELECT concat(pg_backend_pid(), ' ', pg_postmaster_start_time())";
/// A pooler that lends the session it got back last, or each in turn, is found in the first round. The other rounds
/// are for one that picks at random.
const ROUNDS: usize = 4;
const QUEUE_PATIENCE: Duration = Duration::from_secs(1);

/// Whether `first`, on which nothing has run yet, has its session to itself.
pub async fn has_own_session(first: &mut PgConnection, server: &Server) -> Result<bool> {
    let session = identify(first).await?;
    match second_connection_stays_apart(server, first, &session).await {
        Ok(false) => Ok(false),
        // Postgres itself refuses a connection only if it was to get a session of its own.
        Err(error) if !is_server_full(&error) => Err(error),
        _ => always_finds(first, &session).await,
    }
}

async fn second_connection_stays_apart(server: &Server, first: &mut PgConnection, first_session: &str) -> Result<bool> {
    let mut second = server.negotiate().await?;
    let Some(session) = identify_unless_queued(&mut second, first).await? else { return Ok(true) };
    let stays_apart = session != first_session && always_finds(&mut second, &session).await?;
    _ = second.close().await;
    Ok(stays_apart)
}

/// Gives `None` if `second` waits in a full pool while `first` is served. That shows that `first` has kept its session,
/// since a transaction pooler serves its queue in order.
async fn identify_unless_queued(second: &mut PgConnection, first: &mut PgConnection) -> Result<Option<String>> {
    let mut answer = pin!(identify(second));
    if let Ok(session) = timeout(QUEUE_PATIENCE, &mut answer).await {
        return session.map(Some);
    }
    identify(first).await?;
    timeout(QUEUE_PATIENCE, answer).await.ok().transpose()
}

async fn always_finds(connection: &mut PgConnection, session: &str) -> Result<bool> {
    for _ in 0..ROUNDS {
        if identify(connection).await? != session {
            return Ok(false);
        }
    }
    Ok(true)
}

async fn identify(connection: &mut PgConnection) -> Result<String> {
    sqlx::raw_sql(IDENTIFY).fetch_one(connection).await?.try_get(0)
}
