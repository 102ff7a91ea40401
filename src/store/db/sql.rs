//! A statement with its arguments, in a form that either database takes.

use sqlx::{AssertSqlSafe, Postgres, Sqlite, postgres::PgArguments, query::Query, sqlite::SqliteArguments};
use std::fmt::Write;
use uuid::Uuid;

/// SQLite gets its rows as `VALUES`, padded to a power of two so that few statements need preparing.
const SQLITE_ROWS_PER_STATEMENT: usize = 128;

/// An argument. Even a null has a type, because Postgres fixes the types when it prepares a statement.
#[derive(Clone)]
pub enum Value {
    Int(Option<i64>),
    Bool(Option<bool>),
    Text(Option<String>),
    Blob(Option<Vec<u8>>),
    Uuid(Option<Uuid>),
}

pub trait Argument: Sized {
    fn value(this: Option<Self>) -> Value;
}

impl<T: Argument> Argument for Option<T> {
    fn value(this: Option<Self>) -> Value {
        T::value(this.flatten())
    }
}

impl<T: Argument> From<T> for Value {
    fn from(argument: T) -> Self {
        T::value(Some(argument))
    }
}

/// An array of [`Value`]s.
macro_rules! values {
    ($($argument:expr),* $(,)?) => { [$($crate::store::db::Value::from($argument)),*] };
}
pub(in crate::store) use values;

/// Its text comes from the source code alone; whatever a caller sent goes in as an argument.
pub struct Sql {
    text: String,
    arguments: Vec<Value>,
    table: Option<Table>,
    followers: Vec<Sql>,
}

struct Table {
    columns: String,
    width: usize,
    cells: Vec<Value>,
}

/// A statement whose `$1`, `$2`… are `arguments`.
pub fn sql<const N: usize>(text: impl Into<String>, arguments: [Value; N]) -> Sql {
    Sql { text: text.into(), arguments: arguments.into(), table: None, followers: Vec::new() }
}

impl Sql {
    pub fn push(&mut self, text: impl AsRef<str>) {
        self.text.push(' ');
        self.text.push_str(text.as_ref());
    }

    /// Adds an argument and gives its placeholder.
    pub fn argument(&mut self, argument: impl Into<Value>) -> String {
        self.arguments.push(argument.into());
        format!("${}", self.arguments.len())
    }

    /// Adds `AND <left> <argument>`, unless the argument is `None`.
    pub fn and(&mut self, left: &str, argument: Option<impl Into<Value>>) {
        if let Some(argument) = argument {
            let placeholder = self.argument(argument);
            self.push(format!("AND {left} {placeholder}"));
        }
    }

    /// Lets the statement read `rows` as the table `v`, whose first column must never be null. With no rows it
    /// does not run. SQLite may run it several times, on a part of the rows each, and join the results.
    pub fn over<R>(mut self, columns: impl Into<String>, rows: impl IntoIterator<Item = R>) -> Self
    where
        R: IntoIterator<Item = Value>,
    {
        let columns = columns.into();
        let (rows, width) = (rows.into_iter(), columns.split(',').count());
        let mut cells = Vec::with_capacity(rows.size_hint().0 * width);
        rows.for_each(|row| cells.extend(row));
        self.table = Some(Table { columns, width, cells });
        self
    }

    pub(super) fn has_nothing_to_do(&self) -> bool {
        self.table.as_ref().is_some_and(|table| table.cells.is_empty())
    }

    /// For Postgres only: makes `followers` part of this statement, to run if it gives a row. Each must have a table.
    pub fn followed_by(self, followers: Vec<Self>) -> Self {
        Self { followers, ..self }
    }

    pub(super) fn for_postgres(mut self) -> Query<'static, Postgres, PgArguments> {
        let followers = std::mem::take(&mut self.followers);
        let (mut text, mut used) = (self.postgres_text(0, ""), self.postgres_arguments());
        if !followers.is_empty() {
            text = format!("WITH leader AS ({text})");
            for (index, follower) in followers.iter().enumerate() {
                _ = write!(
                    text,
                    ", follower{index} AS ({})",
                    follower.postgres_text(used, "WHERE EXISTS (SELECT FROM leader)")
                );
                used += follower.postgres_arguments();
            }
            text.push_str(" SELECT * FROM leader");
        }
        [self].into_iter().chain(followers).fold(sqlx::query(AssertSqlSafe(text)), |query, part| {
            let query = part.arguments.into_iter().fold(query, bind);
            let Some(Table { width, cells, .. }) = part.table else { return query };
            (0..width)
                .fold(query, |query, index| bind_array(query, &cells[index], cells[index..].iter().step_by(width)))
        })
    }

    fn postgres_arguments(&self) -> usize {
        self.arguments.len() + self.table.as_ref().map_or(0, |table| table.width)
    }

    /// The text with its placeholders moved up by `offset`, and `condition` on the rows of its table.
    fn postgres_text(&self, offset: usize, condition: &str) -> String {
        let mut text = String::with_capacity(2 * self.text.len());
        if let Some(Table { columns, width, .. }) = &self.table {
            let first = offset + self.arguments.len() + 1;
            _ = write!(
                text,
                "WITH v({columns}) AS (SELECT * FROM unnest({}) {condition}) ",
                placeholders(first..first + width)
            );
        }
        let own = super::dialect::force_lookups(&self.text);
        let mut pieces = own.split('$');
        text.extend(pieces.next());
        for piece in pieces {
            let (number, rest) =
                piece.split_at(piece.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(piece.len()));
            _ = write!(text, "${}{rest}", offset + number.parse().unwrap_or(0));
        }
        text
    }

    pub(super) fn for_sqlite(self) -> Vec<Query<'static, Sqlite, SqliteArguments>> {
        let Some(Table { columns, width, cells }) = self.table else {
            return vec![self.arguments.into_iter().fold(sqlx::query(AssertSqlSafe(self.text)), bind)];
        };
        // Cells use `?`, since SQLite takes quadratic time over named placeholders. sqlx fills those from the
        // first argument on, so a table that is never read uses up the named ones.
        let count = self.arguments.len();
        let named = match count {
            0 => String::new(),
            _ => format!("named AS (SELECT {}{}), ", placeholders(1..count + 1), ", ?".repeat(count)),
        };
        let row = format!("(?{})", ",?".repeat(width - 1));
        let (mut cells, mut queries) = (cells.into_iter(), Vec::new());
        while cells.len() > 0 {
            let rows = (cells.len() / width).min(SQLITE_ROWS_PER_STATEMENT);
            let values = vec![row.as_str(); rows.next_power_of_two()].join(",");
            let text = format!(
                "WITH {named}v({columns}) AS (SELECT * FROM (VALUES {values}) WHERE column1 IS NOT NULL) {}",
                self.text
            );
            let arguments = self.arguments.iter().cloned().chain(cells.by_ref().take(rows * width));
            queries.push(arguments.fold(sqlx::query(AssertSqlSafe(text)), bind));
        }
        queries
    }
}

fn placeholders(numbers: std::ops::Range<usize>) -> String {
    numbers.fold(String::new(), |mut list, number| {
        _ = write!(list, "{}${number}", if list.is_empty() { "" } else { ", " });
        list
    })
}

trait Binds<D: sqlx::Database>: for<'q> sqlx::Encode<'q, D> + sqlx::Type<D> {}
impl<D: sqlx::Database, T: for<'q> sqlx::Encode<'q, D> + sqlx::Type<D>> Binds<D> for T {}

fn bind<D: sqlx::Database>(query: Query<'static, D, D::Arguments>, value: Value) -> Query<'static, D, D::Arguments>
where
    Option<i64>: Binds<D>,
    Option<bool>: Binds<D>,
    Option<String>: Binds<D>,
    Option<Vec<u8>>: Binds<D>,
    Option<Uuid>: Binds<D>,
{
    match value {
        Value::Int(value) => query.bind(value),
        Value::Bool(value) => query.bind(value),
        Value::Text(value) => query.bind(value),
        Value::Blob(value) => query.bind(value),
        Value::Uuid(value) => query.bind(value),
    }
}

fn bind_array<'a>(
    query: Query<'static, Postgres, PgArguments>,
    first: &Value,
    column: impl Iterator<Item = &'a Value>,
) -> Query<'static, Postgres, PgArguments> {
    macro_rules! array_of {
        ($kind:ident) => {
            query.bind(
                column.map(|cell| if let Value::$kind(cell) = cell { cell.as_ref() } else { None }).collect::<Vec<_>>(),
            )
        };
    }
    match first {
        Value::Int(_) => array_of!(Int),
        Value::Bool(_) => array_of!(Bool),
        Value::Text(_) => array_of!(Text),
        Value::Blob(_) => array_of!(Blob),
        Value::Uuid(_) => array_of!(Uuid),
    }
}
