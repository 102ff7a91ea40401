//! Reads the result rows of either database in the same way. A [`Row`] remembers which column comes next, so a query's
//! code reads the columns in the order of its `SELECT`, without names or indexes.

use crate::model::{Error, Result};
use rusqlite::types::Value as Cell;
use serde::de::DeserializeOwned;
use sqlx::{Decode, Postgres, Row as _, Type, ValueRef, postgres::PgRow};
use uuid::Uuid;

/// A row that is read from left to right.
pub struct Row {
    cells: DriverRow,
    next_column: usize,
}

enum DriverRow {
    Sqlite(Vec<Cell>),
    Postgres(PgRow),
}

/// A type that can be read from a column. It is decoded as a plain type that both drivers know, and then converted.
pub trait Column: Sized {
    /// The plain type, which may borrow from the row.
    type Stored<'r>: FromCell<'r> + Decode<'r, Postgres> + Type<Postgres>;

    fn from_stored(stored: Self::Stored<'_>) -> Result<Self>;
}

/// Decodes a plain type from a SQLite cell, as sqlx's `Decode` does for Postgres.
pub trait FromCell<'r>: Sized {
    /// Returns `None` if the cell holds another type.
    fn from_cell(cell: &'r Cell) -> Option<Self>;
}

/// Implements [`FromCell`] for each line of the form `type: CellVariant(content) => conversion;`.
macro_rules! from_cell {
    ($($type:ty: $kind:ident($content:ident) => $convert:expr;)*) => {$(
        impl<'r> FromCell<'r> for $type {
            fn from_cell(cell: &'r Cell) -> Option<Self> {
                if let Cell::$kind($content) = cell { $convert } else { None }
            }
        }
    )*};
}

from_cell! {
    i64: Integer(number) => Some(*number);
    bool: Integer(number) => Some(*number != 0);
    &'r str: Text(text) => Some(text);
    &'r [u8]: Blob(bytes) => Some(bytes);
    Uuid: Blob(bytes) => Uuid::from_slice(bytes).ok();
}

impl Row {
    pub(super) fn from_sqlite(cells: Vec<Cell>) -> Self {
        Self { cells: DriverRow::Sqlite(cells), next_column: 0 }
    }

    pub(super) fn from_postgres(row: PgRow) -> Self {
        Self { cells: DriverRow::Postgres(row), next_column: 0 }
    }

    /// Reads the next column, which must not be null.
    pub fn get<T: Column>(&mut self) -> Result<T> {
        let value = self.nullable()?;
        value.ok_or_else(|| Error::internal(format_args!("column {} of a row is null", self.next_column)))
    }

    /// Reads the next column, and leaves it to be read again.
    pub fn peek<T: Column>(&mut self) -> Result<T> {
        let value = self.get();
        self.next_column -= 1;
        value
    }

    /// Reads the next column, and returns `None` if it is null.
    pub fn nullable<T: Column>(&mut self) -> Result<Option<T>> {
        let index = self.next_column;
        self.next_column += 1;
        let stored: Option<T::Stored<'_>> = match &self.cells {
            DriverRow::Sqlite(cells) => match cells.get(index) {
                Some(Cell::Null) => None,
                cell => {
                    let wrong_type = || Error::internal(format_args!("column {index} of a row has another type"));
                    Some(cell.and_then(FromCell::from_cell).ok_or_else(wrong_type)?)
                }
            },
            // Checking each cell's type takes longer than decoding it, so only debug builds check it.
            DriverRow::Postgres(row) if cfg!(debug_assertions) => row.try_get(index).map_err(Error::internal)?,
            DriverRow::Postgres(row) => row.try_get_unchecked(index).map_err(Error::internal)?,
        };
        stored.map(T::from_stored).transpose()
    }

    /// Reads a column in which [`Dialect::json_rows`](super::Dialect::json_rows) has gathered rows as a JSON array.
    pub fn json_rows<T: DeserializeOwned>(&mut self) -> Result<Vec<T>> {
        let Some(json) = self.nullable::<String>()? else { return Ok(Vec::new()) };
        serde_json::from_str(&json).map_err(Error::internal)
    }

    /// Reads the columns of an outer join with `read`. If the first is null, the join found nothing, and they are all
    /// skipped. `columns` is their comma-separated list, which only serves to count them.
    pub fn joined<T>(&mut self, columns: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        let is_null = match &self.cells {
            DriverRow::Sqlite(cells) => matches!(cells.get(self.next_column), Some(Cell::Null)),
            DriverRow::Postgres(row) => row.try_get_raw(self.next_column).is_ok_and(|value| value.is_null()),
        };
        if is_null {
            self.next_column += columns.split(',').count();
            return Ok(None);
        }
        read(self).map(Some)
    }
}
