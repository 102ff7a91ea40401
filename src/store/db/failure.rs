//! Sorts the database drivers' errors into two kinds. If the database is unreachable, busy or full, trying again can
//! help, so the caller gets `UNAVAILABLE` with a reason. Any other error is a fault in a statement or its data, and
//! becomes an internal error.

use crate::model::{Code, Error};
use rusqlite::ErrorCode;

// These are the reasons that callers are given.
const FULL: &str = "the database's disk is full";
const FILE_UNUSABLE: &str = "the database's file cannot be read or written; its disk may be full";
pub const UNREACHABLE: &str = "the database cannot be reached";
pub const READ_ONLY: &str = "the database is read-only; TIDINGS_DATABASE_URL must lead to a primary that takes writes";
pub const BUSY: &str = "the database is too busy";

/// Postgres's error codes, under the names that its manual gives them. A code's first two characters are its class.
pub mod sqlstate {
    pub const READ_ONLY_SQL_TRANSACTION: &str = "25006";
    pub const INVALID_AUTHORIZATION_SPECIFICATION: &str = "28000";
    pub const INVALID_CATALOG_NAME: &str = "3D000";
    pub const INVALID_SCHEMA_NAME: &str = "3F000";
    pub const DEADLOCK_DETECTED: &str = "40P01";
    pub const INSUFFICIENT_PRIVILEGE: &str = "42501";
    pub const DUPLICATE_OBJECT: &str = "42710";
    pub const UNDEFINED_TABLE: &str = "42P01";
    pub const DUPLICATE_TABLE: &str = "42P07";
    pub const DISK_FULL: &str = "53100";
    pub const TOO_MANY_CONNECTIONS: &str = "53300";
    pub const OBJECT_IN_USE: &str = "55006";
    pub const LOCK_NOT_AVAILABLE: &str = "55P03";
    pub const QUERY_CANCELED: &str = "57014";

    pub const CLASS_CONNECTION_EXCEPTION: &str = "08";
    pub const CLASS_INVALID_TRANSACTION_STATE: &str = "25";
    pub const CLASS_TRANSACTION_ROLLBACK: &str = "40";
    pub const CLASS_INSUFFICIENT_RESOURCES: &str = "53";
    pub const CLASS_OPERATOR_INTERVENTION: &str = "57";
    pub const CLASS_SYSTEM_ERROR: &str = "58";

    /// Returns the code that the server sent, or `None` if the error did not come from the server.
    pub fn of(error: &sqlx::Error) -> Option<std::borrow::Cow<'_, str>> {
        error.as_database_error()?.code()
    }
}

/// An error of either database, before it is turned into one for the caller.
#[derive(Debug, thiserror::Error)]
pub enum DbError {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Postgres(#[from] sqlx::Error),
    /// The blocking task that ran a SQLite call panicked or was cancelled.
    #[error(transparent)]
    Thread(#[from] tokio::task::JoinError),
    #[error("the server allows no more connections")]
    TooManyConnections,
}

impl DbError {
    /// Returns whether the connection must be replaced. That includes a read-only one: after a failover, a new
    /// connection may lead to the new primary.
    pub fn broke_connection(&self) -> bool {
        matches!(self.unavailable_reason(), Some(UNREACHABLE | READ_ONLY))
    }

    /// Returns whether Postgres, or a pooler in front of it, has refused a connection because it has too many.
    pub fn is_one_connection_too_many(&self) -> bool {
        let Self::Postgres(error) = self else { return false };
        let is_pooler_full =
            error.as_database_error().is_some_and(|error| error.message().contains("no more connections allowed"));
        is_server_full(error) || is_pooler_full
    }

    /// Returns why the database is unavailable, or `None` if the fault lies in the statement.
    fn unavailable_reason(&self) -> Option<&'static str> {
        match self {
            Self::Sqlite(error) => sqlite_unavailable_reason(error),
            Self::Postgres(error) => postgres_unavailable_reason(error),
            Self::Thread(_) => Some(UNREACHABLE),
            Self::TooManyConnections => Some(BUSY),
        }
    }
}

fn sqlite_unavailable_reason(error: &rusqlite::Error) -> Option<&'static str> {
    match error.sqlite_error_code()? {
        ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked => Some(BUSY),
        ErrorCode::DiskFull => Some(FULL),
        ErrorCode::OutOfMemory | ErrorCode::ReadOnly | ErrorCode::SystemIoFailure | ErrorCode::CannotOpen => {
            Some(FILE_UNUSABLE)
        }
        _ => None,
    }
}

fn postgres_unavailable_reason(error: &sqlx::Error) -> Option<&'static str> {
    let Some(code) = sqlstate::of(error) else { return Some(UNREACHABLE) };
    let class = code.get(..2).unwrap_or_default();
    match &*code {
        sqlstate::DISK_FULL => Some(FULL),
        sqlstate::READ_ONLY_SQL_TRANSACTION => Some(READ_ONLY),
        // Class 55 is not matched as a whole below, since waiting helps only with the first two of these.
        sqlstate::LOCK_NOT_AVAILABLE | sqlstate::OBJECT_IN_USE | sqlstate::QUERY_CANCELED => Some(BUSY),
        // A table or the whole database is missing while a dump is being restored.
        sqlstate::UNDEFINED_TABLE | sqlstate::INVALID_CATALOG_NAME => Some(UNREACHABLE),
        _ => match class {
            sqlstate::CLASS_TRANSACTION_ROLLBACK | sqlstate::CLASS_INSUFFICIENT_RESOURCES => Some(BUSY),
            sqlstate::CLASS_CONNECTION_EXCEPTION
            | sqlstate::CLASS_INVALID_TRANSACTION_STATE
            | sqlstate::CLASS_OPERATOR_INTERVENTION
            | sqlstate::CLASS_SYSTEM_ERROR => Some(UNREACHABLE),
            _ => None,
        },
    }
}

impl From<DbError> for Error {
    fn from(error: DbError) -> Self {
        let Some(reason) = error.unavailable_reason() else { return Self::internal(error) };
        tracing::warn!(%error, "{reason}");
        Code::Unavailable.because(reason)
    }
}

/// Returns whether Postgres itself has refused a connection because it has too many.
pub fn is_server_full(error: &sqlx::Error) -> bool {
    sqlstate::of(error).as_deref() == Some(sqlstate::TOO_MANY_CONNECTIONS)
}

pub fn unreachable_error() -> Error {
    Code::Unavailable.because(UNREACHABLE)
}
