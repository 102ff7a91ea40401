//! A statement with its arguments, in a form that either database takes.

use super::Value;
use std::fmt::Write;

/// Its text comes from the source code alone; whatever a caller sent goes in as an argument.
pub struct Sql {
    pub(super) text: String,
    pub(super) arguments: Vec<Value>,
    pub(super) table: Option<Table>,
    pub(super) followers: Vec<Sql>,
}

pub(super) struct Table {
    pub columns: String,
    pub width: usize,
    pub cells: Vec<Value>,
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

    /// Makes the text so far a part of a larger one.
    pub fn wrap(self, outer: impl FnOnce(&str) -> String) -> Self {
        Self { text: outer(&self.text), ..self }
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

    pub fn order_by(&mut self, order: &str, limit: usize) {
        let limit = self.argument(limit);
        self.push(format!("ORDER BY {order} LIMIT {limit}"));
    }

    /// Lets the statement read `rows` as the table `v`, whose first column must never be null. With no rows it
    /// does not run. SQLite may run it several times, on a part of the rows each, and join the results.
    pub fn over<R>(mut self, columns: impl Into<String>, rows: impl IntoIterator<Item = R>) -> Self
    where
        R: IntoIterator<Item = Value>,
    {
        let columns = columns.into();
        let rows = rows.into_iter();
        let width = columns.split(',').count();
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
}

/// Appends `text` with each `$n` written as `sign` and `n + offset`.
pub(super) fn write_renumbered(out: &mut String, text: &str, sign: char, offset: usize) {
    let mut pieces = text.split('$');
    out.extend(pieces.next());
    for piece in pieces {
        let (number, rest) = piece.split_at(piece.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(piece.len()));
        _ = write!(out, "{sign}{}{rest}", offset + number.parse().unwrap_or(0));
    }
}
