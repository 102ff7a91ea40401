//! Tells a database that is away or full, where trying again can help, from a fault in a statement or its data.

use crate::model::{Code, Error};
use rusqlite::ErrorCode;

const FULL: &str = "the database's disk is full";
pub const AWAY: &str = "the database cannot be reached";
pub const READ_ONLY: &str = "the database is read-only; TIDINGS_DATABASE_URL must lead to a primary that takes writes";
pub const BUSY: &str = "the database is too busy";

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Postgres(#[from] sqlx::Error),
    #[error(transparent)]
    Thread(#[from] tokio::task::JoinError),
    #[error("the server allows no more connections")]
    Crowded,
}

impl Failure {
    pub fn broke_connection(&self) -> bool {
        // After a failover, a new connection may lead to the new primary.
        matches!(self.hindrance(), Some(AWAY | READ_ONLY))
    }

    pub fn is_one_connection_too_many(&self) -> bool {
        let Self::Postgres(error) = self else { return false };
        let is_pooler_full =
            error.as_database_error().is_some_and(|error| error.message().contains("no more connections allowed"));
        is_server_full(error) || is_pooler_full
    }

    /// `None` for a fault in the statement.
    fn hindrance(&self) -> Option<&'static str> {
        match self {
            Self::Sqlite(error) => match error.sqlite_error_code()? {
                ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked => Some(BUSY),
                ErrorCode::DiskFull => Some(FULL),
                ErrorCode::OutOfMemory | ErrorCode::ReadOnly | ErrorCode::SystemIoFailure | ErrorCode::CannotOpen => {
                    Some("the database's file cannot be read or written; its disk may be full")
                }
                _ => None,
            },
            Self::Postgres(error) => {
                let Some(code) = error.as_database_error().and_then(|error| error.code()) else { return Some(AWAY) };
                match (code.get(..2).unwrap_or_default(), &*code) {
                    (_, "53100") => Some(FULL),
                    (_, "25006") => Some(READ_ONLY),
                    // The rest of class 55 is a fault that waiting does not mend.
                    ("40" | "53", _) | (_, "55P03" | "55006" | "57014") => Some(BUSY),
                    // The last two are met while a dump is being restored.
                    ("08" | "25" | "57" | "58", _) | (_, "42P01" | "3D000") => Some(AWAY),
                    _ => None,
                }
            }
            Self::Thread(_) => Some(AWAY),
            Self::Crowded => Some(BUSY),
        }
    }
}

impl From<Failure> for Error {
    fn from(error: Failure) -> Self {
        let Some(detail) = error.hindrance() else { return Self::internal(error) };
        tracing::warn!(%error, "{detail}");
        Code::Unavailable.because(detail)
    }
}

/// Whether Postgres has refused a connection for being one too many.
pub fn is_server_full(error: &sqlx::Error) -> bool {
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| code == "53300")
}

pub fn unreachable() -> Error {
    Code::Unavailable.because(AWAY)
}
