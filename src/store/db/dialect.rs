use crate::model::{Code, Error, TenantKey};

/// The few pieces of SQL that differ between the two databases.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
}

pub(super) struct Failure {
    pub error: Error,
    pub broke_connection: bool,
}

impl Dialect {
    pub fn begin_snapshot(self) -> &'static str {
        match self {
            Self::Sqlite => "BEGIN",
            Self::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
        }
    }

    pub fn begin_write(self) -> &'static str {
        match self {
            Self::Sqlite => "BEGIN IMMEDIATE",
            Self::Postgres => "BEGIN",
        }
    }

    /// Follows `INSERT` or `UPDATE`. A failure ends the whole transaction anyway, so SQLite need not
    /// copy each page that the statement touches in order to undo just that statement.
    pub fn or_fail(self) -> &'static str {
        match self {
            Self::Sqlite => "OR FAIL",
            Self::Postgres => "",
        }
    }

    /// Ends the session that holds a tenant's head and has been waiting on its client for a while. The idle timeout
    /// misses a node that froze in the middle of sending a statement or of taking its result.
    pub fn evict_frozen_writer(self, tenant: TenantKey) -> Option<String> {
        (self == Self::Postgres).then(|| {
            format!(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                 WHERE backend_xid = (SELECT xmax FROM heads WHERE tenant = {})
                   AND wait_event_type = 'Client' AND state_change < now() - interval '2 seconds'",
                tenant.0
            )
        })
    }

    /// SQLite's write transaction has locked everything already.
    pub fn for_update(self) -> &'static str {
        match self {
            Self::Sqlite => "",
            Self::Postgres => "FOR UPDATE",
        }
    }

    /// Makes an identity column go on after numbers that were inserted by hand. SQLite does so by itself.
    pub fn skip_given_numbers(self, table: &str, column: &str) -> Option<String> {
        let sequence = format!("pg_get_serial_sequence('{table}', '{column}')");
        (self == Self::Postgres).then(|| {
            format!("SELECT setval({sequence}, greatest(nextval({sequence}), (SELECT max({column}) FROM {table})))")
        })
    }

    /// A top-level field of a JSON column as text: a string without its quotes, anything else as JSON.
    pub fn json_field(self, column: &str, key: &str) -> String {
        match self {
            Self::Sqlite => format!(
                "(SELECT CASE WHEN type IN ('true', 'false') THEN type ELSE CAST(value AS TEXT) END
                  FROM json_each(NULLIF({column}, '')) WHERE key = {key})"
            ),
            Self::Postgres => format!("(CAST(NULLIF({column}, '') AS json) ->> {key})"),
        }
    }

    /// Tells a database that is away or full, where trying again can help, from a fault in a statement or its data.
    pub(super) fn diagnose(self, error: &sqlx::Error) -> Failure {
        const FULL: &str = "the database's disk is full";
        const AWAY: &str = "the database cannot be reached";
        const BUSY: &str = "the database is too busy";

        let (detail, broke_connection) = match (self, error.as_database_error().and_then(|error| error.code())) {
            (Self::Sqlite, Some(code)) => match code.parse().map(|extended: u32| extended & 0xff) {
                Ok(5 | 6) => (BUSY, false),
                Ok(13) => (FULL, false),
                Ok(7 | 8 | 10 | 14) => ("the database's file cannot be read or written; its disk may be full", false),
                _ => return Failure { error: Error::internal(error), broke_connection: false },
            },
            (Self::Postgres, Some(code)) => match (code.get(..2).unwrap_or_default(), &*code) {
                (_, "53100") => (FULL, false),
                ("40" | "53" | "55", _) | (_, "57014") => (BUSY, false),
                // The last two are met while a dump is being restored.
                ("08" | "25" | "57" | "58", _) | (_, "42P01" | "3D000") => (AWAY, true),
                _ => return Failure { error: Error::internal(error), broke_connection: false },
            },
            (_, None) => (AWAY, true),
        };
        tracing::warn!(%error, "{detail}");
        Failure { error: Code::Unavailable.because(detail), broke_connection }
    }
}

/// Rewrites each `JOIN table alias ON (condition)` so that Postgres must look the condition up for each outer row.
///
/// Left to its statistics, it may instead scan all that the constant part matches, for each row: a user's every
/// membership, say. That is cheap for the average user and for a new table, and quadratic for any other.
pub(super) fn force_lookups(text: &str) -> String {
    let (mut result, mut rest) = (String::with_capacity(text.len()), text);
    while let Some((before, after)) = rest.split_once(" ON (") {
        let mut depth = 1;
        let end = after.find(|letter| {
            depth += i32::from(letter == '(') - i32::from(letter == ')');
            depth == 0
        });
        let (Some(end), Some((start, source))) = (end, before.rsplit_once(" JOIN ")) else { break };
        let (condition, alias) = (&after[..end], source.split_whitespace().last().unwrap_or_default());
        let on = if start.ends_with("CROSS") { "" } else { " ON TRUE" };
        result += &format!("{start} JOIN LATERAL (SELECT * FROM {source} WHERE {condition} OFFSET 0) {alias}{on}");
        rest = &after[end + 1..];
    }
    result + rest
}
