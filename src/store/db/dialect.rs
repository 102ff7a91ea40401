use crate::model::TenantKey;

/// The few pieces of SQL that differ between the two databases.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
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

    /// Also waits for every other transaction that holds the same number. SQLite's has locked everything already.
    pub fn begin_write_holding(self, lock: i64) -> String {
        match self {
            Self::Sqlite => self.begin_write().into(),
            Self::Postgres => format!("BEGIN; SELECT pg_advisory_xact_lock({lock})"),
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
    /// misses a node that froze in the middle of sending a statement or of taking its result. PgBouncer may append an
    /// address to a node's name.
    pub fn evict_frozen_writer(self, tenant: TenantKey) -> Option<String> {
        (self == Self::Postgres).then(|| {
            format!(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                 WHERE backend_xid = (SELECT xmax FROM heads WHERE tenant = {})
                   AND wait_event_type = 'Client'
                   AND state_change < now() -
                       CASE split_part(application_name, ' - ', 1) WHEN 'tidings' THEN interval '1.2 s' ELSE '3 s' END",
                tenant.0
            )
        })
    }

    /// For a transaction with long pauses, in a tenant that no one waits for.
    pub fn allow_pauses(self) -> Option<&'static str> {
        (self == Self::Postgres).then_some("SET LOCAL idle_in_transaction_session_timeout = 0")
    }

    /// Returns a `CROSS JOIN` that looks `condition` up in `table` once for each row of the tables before it. `table`
    /// includes its alias, as in `users u`.
    ///
    /// Given a plain join, Postgres may instead scan all that the constant part of the condition matches, for each
    /// row: a user's every membership, say. That is cheap for the average user and for a new table, and quadratic for
    /// any other. SQLite runs a `CROSS JOIN` as it is written.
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

    /// Follows a column that is no key. As a join, Postgres may compare each id with all rows, if most have one value.
    pub fn among_given_ids(self) -> &'static str {
        match self {
            Self::Sqlite => "IN (SELECT id FROM v)",
            Self::Postgres => "= ANY (ARRAY (SELECT id FROM v))",
        }
    }

    /// How many rows of a table `v` one run of a statement takes.
    pub fn rows_per_run(self) -> usize {
        match self {
            Self::Sqlite => super::sqlite::ROWS_PER_STATEMENT,
            Self::Postgres => usize::MAX,
        }
    }

    pub fn is_read_only(self) -> &'static str {
        match self {
            Self::Sqlite => "FALSE",
            Self::Postgres => "current_setting('transaction_read_only') = 'on'",
        }
    }

    /// SQLite's write transaction has locked everything already.
    pub fn for_update(self) -> &'static str {
        match self {
            Self::Sqlite => "",
            Self::Postgres => "FOR UPDATE",
        }
    }

    /// The quickest way from the index entry `msg` to its message's row.
    pub fn row_of_message(self) -> &'static str {
        match self {
            Self::Sqlite => "messages WHERE rowid = msg.rowid",
            Self::Postgres => "messages WHERE conversation_id = msg.conversation_id AND seq = msg.seq",
        }
    }

    /// Makes an identity column go on after numbers that were inserted by hand. SQLite does so by itself.
    pub fn skip_given_numbers(self, table: &str, column: &str) -> Option<String> {
        let sequence = format!("pg_get_serial_sequence('{table}', '{column}')");
        (self == Self::Postgres).then(|| {
            format!(
                "SELECT setval({sequence}, last) FROM (SELECT max({column}) AS last FROM {table}) given
                WHERE last > COALESCE(pg_sequence_last_value({sequence}), 0)"
            )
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

    /// An aggregate: the JSON text of an array that holds an array of `columns` for each row. It may be null for no rows.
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
