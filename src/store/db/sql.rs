//! Builds a statement with its arguments, in a form that either database takes.
//!
//! Besides single arguments, a statement can carry many rows, which its text reads as the table `v`. One statement can
//! thus read or write any number of rows. The folders `sqlite` and `postgres` turn a [`Sql`] into their driver's form.

use super::Value;
use std::fmt::Write;

/// A statement and its arguments. Its text comes from the source code alone: whatever a caller sent goes in as an
/// argument.
pub struct Sql {
    pub(super) text: String,
    pub(super) arguments: Vec<Value>,
    pub(super) table: Option<Table>,
    /// These statements run together with this one, and only if it returns a row.
    pub(super) dependents: Vec<Sql>,
}

/// The rows that a statement reads as the table `v`.
pub(super) struct Table {
    /// The names of the columns, separated by commas.
    pub columns: String,
    /// The number of columns.
    pub width: usize,
    /// The values of all rows, one row after another.
    pub cells: Vec<Value>,
}

/// Makes a statement whose `$1`, `$2`… are `arguments`.
pub fn sql<const N: usize>(text: impl Into<String>, arguments: [Value; N]) -> Sql {
    Sql { text: text.into(), arguments: arguments.into(), table: None, dependents: Vec::new() }
}

impl Sql {
    /// Appends a space and `text`.
    pub fn push(&mut self, text: impl AsRef<str>) {
        self.text.push(' ');
        self.text.push_str(text.as_ref());
    }

    /// Replaces the text with what `outer` builds around it, and keeps the arguments.
    pub fn wrap(self, outer: impl FnOnce(&str) -> String) -> Self {
        Self { text: outer(&self.text), ..self }
    }

    /// Adds an argument and returns its placeholder, such as `$3`.
    pub fn argument(&mut self, argument: impl Into<Value>) -> String {
        self.arguments.push(argument.into());
        format!("${}", self.arguments.len())
    }

    /// Adds `AND <left> <argument>`, unless the argument is `None`. `left` ends in an operator, as in `user_id =`.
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

    /// Lets the statement read `rows` as the table `v`. With no rows, the statement does not run.
    ///
    /// On SQLite it may run several times, on a part of the rows each, and the results are put together. The first
    /// column must never be null, since that marks the rows that are added there as padding.
    pub fn over<R>(mut self, columns: impl Into<String>, rows: impl IntoIterator<Item = R>) -> Self
    where
        R: IntoIterator<Item = Value>,
    {
        let columns = columns.into();
        let rows = rows.into_iter();
        let width = columns.split(',').count();
        let mut cells = Vec::with_capacity(rows.size_hint().0 * width);
        for row in rows {
            cells.extend(row);
        }
        self.table = Some(Table { columns, width, cells });
        self
    }

    /// Returns whether the statement was given a table without rows, and so need not run.
    pub(super) fn has_nothing_to_do(&self) -> bool {
        self.table.as_ref().is_some_and(|table| table.cells.is_empty())
    }

    /// Makes other statements a part of this one, to run only if it returns a row. Each of them must have a table.
    /// Only Postgres supports this.
    pub fn with_dependents(self, dependents: Vec<Self>) -> Self {
        Self { dependents, ..self }
    }
}

/// Appends `text` to `out`, and writes each placeholder `$n` as `sign` followed by `n + offset`.
pub(super) fn write_renumbered(out: &mut String, text: &str, sign: char, offset: usize) {
    let mut pieces = text.split('$');
    out.push_str(pieces.next().unwrap_or_default());

    // Each further piece begins with a placeholder's number.
    for piece in pieces {
        let digits_end = piece.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(piece.len());
        let (digits, rest) = piece.split_at(digits_end);
        let number = offset + digits.parse().unwrap_or(0);
        _ = write!(out, "{sign}{number}{rest}");
    }
}
