//! The few pieces of SQL that differ between SQLite and Postgres. A query asks its connection's [`Dialect`] for them,
//! so that it can be written once for both databases.

use crate::model::TenantKey;

/// Names the kind of database that a statement is written for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
}

impl Dialect {
    /// Returns the statement that opens a transaction whose reads all see the same state.
    pub fn begin_snapshot(self) -> &'static str {
        match self {
            Self::Sqlite => "BEGIN",
            Self::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
        }
    }

    /// Returns the statement that opens a transaction for writing. On SQLite it locks the whole database at once.
    pub fn begin_write(self) -> &'static str {
        match self {
            Self::Sqlite => "BEGIN IMMEDIATE",
            Self::Postgres => "BEGIN",
        }
    }

    /// Returns the words that follow `INSERT` or `UPDATE` to make it cheaper. By default SQLite copies each page that a
    /// statement touches, so that it can undo just that statement. That is not needed here, where any failure rolls
    /// back the whole transaction.
    pub fn or_fail(self) -> &'static str {
        match self {
            Self::Sqlite => "OR FAIL",
            Self::Postgres => "",
        }
    }

    /// Returns the Postgres statement that ends the session which holds a tenant's head (the row that every writer
    /// locks), if that session has been waiting on its client for a while.
    ///
    /// Postgres's own idle timeout misses a node that froze while sending a statement or reading its result. A node's
    /// session is ended sooner than another program's. It is recognised by the first part of its `application_name`,
    /// since PgBouncer may append an address.
    pub fn evict_frozen_writer(self, tenant: TenantKey) -> Option<String> {
        (self == Self::Postgres).then(|| {
            format!(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                 WHERE backend_xid = (SELECT xmax FROM heads WHERE tenant = {})
                   AND wait_event_type = 'Client'
                   AND state_change < now() -
                       CASE split_part(application_name, ' - ', 1)
                           WHEN 'tidings' THEN interval '1.2 s' ELSE '3 s'
                       END",
                tenant.0
            )
        })
    }

    /// Returns the Postgres statement that lifts the idle timeout for the current transaction. An import needs that,
    /// since it may compute for seconds between two statements. Use it only where no other writer is waiting for the
    /// tenant.
    pub fn allow_pauses(self) -> Option<&'static str> {
        (self == Self::Postgres).then_some("SET LOCAL idle_in_transaction_session_timeout = 0")
    }

    /// Returns a `CROSS JOIN` that looks `condition` up in `table` once for each row of the tables before it. `table`
    /// includes its alias, as in `users u`.
    ///
    /// With a plain join, Postgres may use only part of the condition for its index. It might then read all of a user's
    /// memberships for each row, instead of just the one that is wanted. That looks cheap for the average user, but
    /// takes quadratic time for one with many. SQLite runs a `CROSS JOIN` as it is written.
    pub fn cross_lookup(self, table: &str, condition: &str) -> String {
        match self {
            Self::Sqlite => format!("CROSS JOIN {table} ON ({condition})"),
            Self::Postgres => format!("CROSS JOIN {}", lateral_subquery(table, condition)),
        }
    }

    /// Returns the same lookup as [`Self::cross_lookup`] as a `LEFT JOIN`, which keeps a row that has no match.
    pub fn left_lookup(self, table: &str, condition: &str) -> String {
        match self {
            Self::Sqlite => format!("LEFT JOIN {table} ON ({condition})"),
            Self::Postgres => format!("LEFT JOIN {} ON TRUE", lateral_subquery(table, condition)),
        }
    }

    /// Returns the SQL that follows a column to test whether it holds one of the ids in `v`. That is the table of rows
    /// which [`Sql::over`](super::Sql::over) passes to a statement. The column need not be a key.
    ///
    /// Postgres gets the ids as an array. With a join, it may compare each id with every row if most rows have the same
    /// value in that column.
    pub fn among_given_ids(self) -> &'static str {
        match self {
            Self::Sqlite => "IN (SELECT id FROM v)",
            Self::Postgres => "= ANY (ARRAY (SELECT id FROM v))",
        }
    }

    /// Returns the words that follow a table to make SQLite use `index`, where it would prefer the primary key.
    pub fn indexed_by(self, index: &str) -> String {
        match self {
            Self::Sqlite => format!("INDEXED BY {index}"),
            Self::Postgres => String::new(),
        }
    }

    /// Returns how many rows of the table `v` one run of a statement takes. With more, the statement runs several
    /// times.
    pub fn rows_per_run(self) -> usize {
        match self {
            Self::Sqlite => super::sqlite::ROWS_PER_STATEMENT,
            Self::Postgres => usize::MAX,
        }
    }

    /// Returns SQL for whether the database refuses writes, as a Postgres standby does.
    pub fn is_read_only(self) -> &'static str {
        match self {
            Self::Sqlite => "FALSE",
            Self::Postgres => "current_setting('transaction_read_only') = 'on'",
        }
    }

    /// Returns the words that make a `SELECT` lock its rows. SQLite's write transaction has locked everything already.
    pub fn for_update(self) -> &'static str {
        match self {
            Self::Sqlite => "",
            Self::Postgres => "FOR UPDATE",
        }
    }

    /// Returns the table and condition with which a subquery finds a message's full row most quickly. The outer query
    /// must call that message `msg`, and has read only its index entry.
    pub fn row_of_message(self) -> &'static str {
        match self {
            Self::Sqlite => "messages WHERE rowid = msg.rowid",
            Self::Postgres => "messages WHERE conversation_id = msg.conversation_id AND seq = msg.seq",
        }
    }

    /// Returns the Postgres statement that makes an identity column go on after numbers that were inserted by hand.
    /// SQLite does so by itself.
    pub fn skip_given_numbers(self, table: &str, column: &str) -> Option<String> {
        let sequence = format!("pg_get_serial_sequence('{table}', '{column}')");
        (self == Self::Postgres).then(|| {
            format!(
                "SELECT setval({sequence}, last) FROM (SELECT max({column}) AS last FROM {table}) given
                 WHERE last > COALESCE(pg_sequence_last_value({sequence}), 0)"
            )
        })
    }

    /// Returns SQL for a top-level field of a JSON column as text: a string without its quotes, and anything else as
    /// JSON. An empty column counts as an object without fields.
    pub fn json_field(self, column: &str, key: &str) -> String {
        match self {
            Self::Sqlite => format!(
                "(SELECT CASE WHEN type IN ('true', 'false') THEN type ELSE CAST(value AS TEXT) END
                  FROM json_each(NULLIF({column}, '')) WHERE key = {key})"
            ),
            Self::Postgres => format!("(CAST(NULLIF({column}, '') AS json) ->> {key})"),
        }
    }

    /// Returns an aggregate that gathers rows as JSON text: an array that holds an array of `columns` for each row. It
    /// may be null if there are no rows.
    pub fn json_rows(self, columns: &str) -> String {
        match self {
            Self::Sqlite => format!("json_group_array(json_array({columns}))"),
            Self::Postgres => format!("CAST(json_agg(json_build_array({columns})) AS text)"),
        }
    }
}

/// Returns a subquery that Postgres must run for each outer row, under the alias of `table`. `OFFSET 0` keeps the
/// planner from flattening it into a plain join.
fn lateral_subquery(table: &str, condition: &str) -> String {
    let alias = table.rsplit_once(' ').map_or(table, |(_, alias)| alias);
    format!("LATERAL (SELECT * FROM {table} WHERE {condition} OFFSET 0) {alias}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lookup_is_a_plain_join_on_sqlite() {
        assert_eq!(Dialect::Sqlite.cross_lookup("users u", "u.id = v.id"), "CROSS JOIN users u ON (u.id = v.id)");
        assert_eq!(Dialect::Sqlite.left_lookup("users u", "u.id = v.id"), "LEFT JOIN users u ON (u.id = v.id)");
    }

    #[test]
    fn a_lookup_is_a_lateral_subquery_on_postgres() {
        let subquery = "LATERAL (SELECT * FROM users u WHERE u.id = v.id OFFSET 0) u";
        assert_eq!(Dialect::Postgres.cross_lookup("users u", "u.id = v.id"), format!("CROSS JOIN {subquery}"));
        assert_eq!(Dialect::Postgres.left_lookup("users u", "u.id = v.id"), format!("LEFT JOIN {subquery} ON TRUE"));
    }
}
