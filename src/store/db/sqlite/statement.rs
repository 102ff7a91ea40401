//! Runs a [`Sql`] on SQLite.
//!
//! The rows that a statement reads as the table `v` become a `VALUES` list in front of its text. The list is padded
//! with null rows to a power of two, so that few different statements need preparing.

use crate::store::db::{
    Row, Sql, Value,
    sql::{Table, write_renumbered},
};
use rusqlite::{
    Connection, Result, ToSql,
    types::{ToSqlOutput, ValueRef},
};

/// A statement with more rows than this runs several times, on a part of them each.
pub const ROWS_PER_STATEMENT: usize = 128;

/// Runs statements that are separated by semicolons. None of them may hold a semicolon itself.
pub fn run_script(connection: &Connection, script: &str) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for text in script.split(';') {
        fetch_into(&mut rows, connection, text, std::iter::empty())?;
    }
    Ok(rows)
}

pub fn run(connection: &Connection, sql: &Sql) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    // The prefix defines `v`, and uses the first placeholders, so the statement's own are renumbered to follow them.
    // Nothing is bound to the padding rows' placeholders, which makes them null.
    let mut run_with_prefix = |prefix: String, cells: &[Value], prefix_placeholders: usize| {
        let mut text = prefix;
        write_renumbered(&mut text, &sql.text, '?', prefix_placeholders);
        let numbered_cells = (1..).zip(cells);
        let numbered_arguments = (prefix_placeholders + 1..).zip(&sql.arguments);
        fetch_into(&mut rows, connection, &text, numbered_cells.chain(numbered_arguments))
    };

    match &sql.table {
        None => run_with_prefix(String::new(), &[], 0)?,
        Some(Table { columns, width, cells }) => {
            // These placeholders have no numbers, since SQLite takes quadratic time over numbered ones.
            let row = format!("(?{})", ",?".repeat(width - 1));
            for part in cells.chunks(ROWS_PER_STATEMENT * width) {
                let padded_rows = (part.len() / width).next_power_of_two();
                let values = vec![row.as_str(); padded_rows].join(",");
                let prefix =
                    format!("WITH v({columns}) AS (SELECT * FROM (VALUES {values}) WHERE column1 IS NOT NULL) ");
                run_with_prefix(prefix, part, padded_rows * width)?;
            }
        }
    }
    Ok(rows)
}

/// Runs one statement, and appends its result to `rows`. Each argument comes with its placeholder's number, in rising
/// order. Those beyond the statement's last placeholder are left out, since SQLite would refuse them.
fn fetch_into<'a>(
    rows: &mut Vec<Row>,
    connection: &Connection,
    text: &str,
    arguments: impl Iterator<Item = (usize, &'a Value)>,
) -> Result<()> {
    let mut statement = connection.prepare_cached(text)?;
    let last_placeholder = statement.parameter_count();
    for (number, argument) in arguments.take_while(|(number, _)| *number <= last_placeholder) {
        statement.raw_bind_parameter(number, argument)?;
    }

    let mut result = statement.raw_query();
    while let Some(row) = result.next()? {
        let width = row.as_ref().column_count();
        let cells = (0..width).map(|index| row.get(index)).collect::<Result<_>>()?;
        rows.push(Row::from_sqlite(cells));
    }
    Ok(())
}

impl ToSql for Value {
    fn to_sql(&self) -> Result<ToSqlOutput<'_>> {
        let cell = match self {
            Self::Int(number) => number.map(ValueRef::Integer),
            Self::Bool(flag) => flag.map(|flag| ValueRef::Integer(flag.into())),
            Self::Text(text) => text.as_deref().map(ValueRef::from),
            Self::Blob(bytes) => bytes.as_deref().map(ValueRef::Blob),
            Self::Uuid(id) => id.as_ref().map(|id| ValueRef::Blob(id.as_bytes())),
        };
        Ok(ToSqlOutput::Borrowed(cell.unwrap_or(ValueRef::Null)))
    }
}
