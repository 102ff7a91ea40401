//! A [`Sql`] as Postgres takes it.

use crate::store::db::{
    Sql, Value,
    sql::{Table, write_renumbered},
};
use sqlx::{AssertSqlSafe, Postgres, postgres::PgArguments};
use std::fmt::Write;

type Query = sqlx::query::Query<'static, Postgres, PgArguments>;

/// How a table reaches Postgres. A single row runs much faster as plain arguments, which need no join.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Scalars,
    Arrays,
}

impl Sql {
    pub(super) fn for_postgres(mut self) -> Query {
        let followers = std::mem::take(&mut self.followers);
        let is_single = |part: &Self| part.table.as_ref().is_none_or(|table| table.cells.len() == table.width);
        let form = if followers.iter().chain([&self]).all(is_single) { Form::Scalars } else { Form::Arrays };

        let mut text = String::with_capacity(4096);
        let mut used = self.postgres_arguments();
        if followers.is_empty() {
            self.write_for_postgres(&mut text, form, 0, "");
        } else {
            text.push_str("WITH leader AS (");
            self.write_for_postgres(&mut text, form, 0, "");
            for (index, follower) in followers.iter().enumerate() {
                _ = write!(text, "), follower{index} AS (");
                follower.write_for_postgres(&mut text, form, used, "WHERE EXISTS (SELECT FROM leader)");
                used += follower.postgres_arguments();
            }
            text.push_str(") SELECT * FROM leader");
        }
        [self].into_iter().chain(followers).fold(sqlx::query(AssertSqlSafe(text)), |query, part| {
            let query = part.arguments.into_iter().fold(query, bind);
            match (part.table, form) {
                (None, _) => query,
                (Some(Table { cells, .. }), Form::Scalars) => cells.into_iter().fold(query, bind),
                (Some(Table { width, cells, .. }), Form::Arrays) => (0..width)
                    .fold(query, |query, index| bind_array(query, &cells[index], cells[index..].iter().step_by(width))),
            }
        })
    }

    fn postgres_arguments(&self) -> usize {
        self.arguments.len() + self.table.as_ref().map_or(0, |table| table.width)
    }

    /// Writes the text with its placeholders moved up by `offset`, and `condition` on the rows of its table.
    fn write_for_postgres(&self, text: &mut String, form: Form, offset: usize, condition: &str) {
        if let Some(Table { columns, width, .. }) = &self.table {
            let first = offset + self.arguments.len() + 1;
            _ = write!(text, "WITH v({columns}) AS (SELECT ");
            for number in first..first + width {
                _ = if form == Form::Scalars { write!(text, "${number},") } else { write!(text, "unnest(${number}),") };
            }
            text.pop();
            _ = match form {
                Form::Scalars => write!(text, " {condition}) "),
                // The limit cuts nothing, but makes the planner expect one row. Expecting more,
                // it would scan a table that is still small, and go on doing so as the table grows.
                Form::Arrays => write!(text, " {condition} LIMIT cardinality(${first})) "),
            };
        }
        write_renumbered(text, &self.text, '$', offset);
    }
}

fn bind(query: Query, value: Value) -> Query {
    match value {
        Value::Int(value) => query.bind(value),
        Value::Bool(value) => query.bind(value),
        Value::Text(value) => query.bind(value.as_deref()),
        Value::Blob(value) => query.bind(value),
        Value::Uuid(value) => query.bind(value),
    }
}

fn bind_array<'a>(query: Query, first: &Value, column: impl Iterator<Item = &'a Value>) -> Query {
    macro_rules! array_of {
        ($kind:ident, $borrow:ident) => {
            query.bind(Vec::from_iter(
                column.map(|cell| if let Value::$kind(cell) = cell { cell.$borrow() } else { None }),
            ))
        };
    }
    match first {
        Value::Int(_) => array_of!(Int, as_ref),
        Value::Bool(_) => array_of!(Bool, as_ref),
        Value::Text(_) => array_of!(Text, as_deref),
        Value::Blob(_) => array_of!(Blob, as_deref),
        Value::Uuid(_) => array_of!(Uuid, as_ref),
    }
}
