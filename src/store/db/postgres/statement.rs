//! Turns a [`Sql`] into the text and bound arguments that Postgres takes.
//!
//! A statement can carry rows that it reads as the table `v`. That becomes `WITH v(…)`, filled from arguments. It can
//! also have dependents: further statements that run only if it returns a row. Those become parts of the same
//! statement, so that all of them take one round trip.

use crate::store::db::{
    Sql, Value,
    sql::{Table, write_renumbered},
};
use sqlx::{AssertSqlSafe, Postgres, postgres::PgArguments};
use std::fmt::Write;

/// The bytes reserved for a statement's text, which spare most statements a second allocation.
const TEXT_CAPACITY: usize = 4096;

type Query = sqlx::query::Query<'static, Postgres, PgArguments>;

/// Says how a table of rows reaches Postgres. All tables of one statement take the same form.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// Each column is a plain argument. That suits only a single row, which then needs no join and runs much faster.
    Scalars,
    /// Each column is one array.
    Arrays,
}

impl Sql {
    pub(super) fn for_postgres(mut self) -> Query {
        let dependents = std::mem::take(&mut self.dependents);
        let all_are_single = self.has_single_row() && dependents.iter().all(Self::has_single_row);
        let form = if all_are_single { Form::Scalars } else { Form::Arrays };

        let text = self.postgres_text(&dependents, form);
        let mut query = self.bind_all(sqlx::query(AssertSqlSafe(text)), form);
        for dependent in dependents {
            query = dependent.bind_all(query, form);
        }
        query
    }

    /// Returns whether the statement has no table, or one of exactly one row.
    fn has_single_row(&self) -> bool {
        self.table.as_ref().is_none_or(|table| table.cells.len() == table.width)
    }

    /// Counts the statement's own arguments, and one for each column of its table.
    fn placeholder_count(&self) -> usize {
        self.arguments.len() + self.table.as_ref().map_or(0, |table| table.width)
    }

    /// Returns the whole text, in which this statement is named `leader` and its dependents `follower0`, `follower1`
    /// and so on. If this statement returns no row, each dependent's table is empty, so it does nothing.
    fn postgres_text(&self, dependents: &[Self], form: Form) -> String {
        let mut text = String::with_capacity(TEXT_CAPACITY);
        if dependents.is_empty() {
            self.write_for_postgres(&mut text, form, 0, "");
            return text;
        }

        text.push_str("WITH leader AS (");
        self.write_for_postgres(&mut text, form, 0, "");
        let mut placeholders_used = self.placeholder_count();
        for (index, dependent) in dependents.iter().enumerate() {
            _ = write!(text, "), follower{index} AS (");
            dependent.write_for_postgres(&mut text, form, placeholders_used, "WHERE EXISTS (SELECT FROM leader)");
            placeholders_used += dependent.placeholder_count();
        }
        text.push_str(") SELECT * FROM leader");
        text
    }

    /// Appends this statement to `text`, with `offset` added to each placeholder's number. `condition` is a `WHERE`
    /// clause for the rows of its table, or is empty.
    fn write_for_postgres(&self, text: &mut String, form: Form, offset: usize, condition: &str) {
        if let Some(Table { columns, width, .. }) = &self.table {
            let first = offset + self.arguments.len() + 1;
            _ = write!(text, "WITH v({columns}) AS (SELECT ");
            for number in first..first + width {
                let separator = if number == first { "" } else { "," };
                _ = match form {
                    Form::Scalars => write!(text, "{separator}${number}"),
                    Form::Arrays => write!(text, "{separator}unnest(${number})"),
                };
            }
            _ = match form {
                Form::Scalars => write!(text, " {condition}) "),
                // The limit is the number of rows, so it removes none, but it makes the planner expect only one. If it
                // expected more, it would choose to scan a table that is still small, and keep that plan as the table
                // grows.
                Form::Arrays => write!(text, " {condition} LIMIT cardinality(${first})) "),
            };
        }
        write_renumbered(text, &self.text, '$', offset);
    }

    /// Binds the statement's own arguments and then its table, which is the order of their placeholders.
    fn bind_all(self, query: Query, form: Form) -> Query {
        let mut query = self.arguments.into_iter().fold(query, bind);
        let Some(Table { width, cells, .. }) = self.table else { return query };
        if form == Form::Scalars {
            return cells.into_iter().fold(query, bind);
        }

        // The cells are stored row after row.
        for index in 0..width {
            let column = cells[index..].iter().step_by(width);
            query = bind_array(query, &cells[index], column);
        }
        query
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

/// Binds a column as one array, whose type is that of its `first` cell.
fn bind_array<'a>(query: Query, first: &Value, column: impl Iterator<Item = &'a Value>) -> Query {
    macro_rules! array_of {
        ($kind:ident, $borrow:ident) => {{
            let cells = column.map(|cell| if let Value::$kind(cell) = cell { cell.$borrow() } else { None });
            query.bind(Vec::from_iter(cells))
        }};
    }
    match first {
        Value::Int(_) => array_of!(Int, as_ref),
        Value::Bool(_) => array_of!(Bool, as_ref),
        Value::Text(_) => array_of!(Text, as_deref),
        Value::Blob(_) => array_of!(Blob, as_deref),
        Value::Uuid(_) => array_of!(Uuid, as_ref),
    }
}
