//! Detects a connection pooler, such as PgBouncer in transaction mode, that lends its sessions for one transaction
//! or statement at a time. A node refuses to start behind one.
//!
//! A node's settings would stay behind in such a pooler's sessions, and reach every other program that uses the pool.
//! No pooler announces its mode, so the check tests two things: a connection must get the same session for each
//! statement, and a second connection must get a different one. The check sets nothing and prepares no statement.

use super::PostgresServer;
use crate::store::db::failure::is_server_full;
use sqlx::{Connection, PgConnection, Result, Row};
use std::{pin::pin, time::Duration};
use tokio::time::timeout;

pub const TRANSACTION_POOLER: &str = "TIDINGS_DATABASE_URL leads to a transaction pooler, which would pass Tidings's \
    session settings on to other programs; use the database's direct URL, or the pooler's session URL";

/// This query names a session. Two servers behind one address may use the same process id, but have not started in
/// the same microsecond.
const SELECT_SESSION_ID: &str = "SELECT concat(pg_backend_pid(), ' ', pg_postmaster_start_time())";
/// How many more times a connection is asked for its session. Most poolers lend the session that they got back last, or
/// each in turn, and one round exposes those. The other rounds are for a pooler that picks at random.
const ROUNDS: usize = 4;
/// A connection that gets no answer for this long is taken to be waiting in a pooler's queue.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(1);

/// Returns whether `first`, on which nothing has run yet, has its session to itself.
pub async fn has_own_session(first: &mut PgConnection, server: &PostgresServer) -> Result<bool> {
    let session = session_id(first).await?;
    match second_connection_stays_apart(server, first, &session).await {
        Ok(false) => Ok(false),
        Ok(true) => keeps_session(first, &session).await,
        // Postgres itself has refused the second connection. So that one needed a new session, and was not given the
        // first one's.
        Err(error) if is_server_full(&error) => keeps_session(first, &session).await,
        Err(error) => Err(error),
    }
}

/// Opens a second connection, and returns whether it keeps out of the first one's session and stays in its own.
async fn second_connection_stays_apart(
    server: &PostgresServer,
    first: &mut PgConnection,
    first_session: &str,
) -> Result<bool> {
    let mut second = server.connect_bare().await?;
    let Some(session) = session_id_unless_queued(&mut second, first).await? else { return Ok(true) };
    let stays_apart = session != first_session && keeps_session(&mut second, &session).await?;
    _ = second.close().await;
    Ok(stays_apart)
}

/// Returns the session of `second`, or `None` if it is stuck in a full pooler's queue while `first` still gets answers.
/// That proves that `first` has a session of its own, since a transaction pooler would have served `second` before it.
async fn session_id_unless_queued(second: &mut PgConnection, first: &mut PgConnection) -> Result<Option<String>> {
    let mut answer = pin!(session_id(second));
    if let Ok(session) = timeout(QUEUE_TIMEOUT, &mut answer).await {
        return session.map(Some);
    }

    session_id(first).await?;
    match timeout(QUEUE_TIMEOUT, answer).await {
        Ok(session) => session.map(Some),
        Err(_elapsed) => Ok(None),
    }
}

async fn keeps_session(connection: &mut PgConnection, session: &str) -> Result<bool> {
    for _ in 0..ROUNDS {
        if session_id(connection).await? != session {
            return Ok(false);
        }
    }
    Ok(true)
}

async fn session_id(connection: &mut PgConnection) -> Result<String> {
    sqlx::raw_sql(SELECT_SESSION_ID).fetch_one(connection).await?.try_get(0)
}
