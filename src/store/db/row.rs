use crate::model::{Error, Result};
use rusqlite::types::Value as Cell;
use serde::de::DeserializeOwned;
use sqlx::{Decode, Postgres, Row as _, Type, ValueRef, postgres::PgRow};
use uuid::Uuid;

/// A row that is read from left to right.
pub struct Row {
    raw: Raw,
    next: usize,
}

enum Raw {
    Sqlite(Vec<Cell>),
    Postgres(PgRow),
}

/// A type that can be read from a column.
pub trait Column: Sized {
    type Stored<'r>: FromCell<'r> + Decode<'r, Postgres> + Type<Postgres>;

    fn from_stored(stored: Self::Stored<'_>) -> Result<Self>;
}

pub trait FromCell<'r>: Sized {
    fn from_cell(cell: &'r Cell) -> Option<Self>;
}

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
        Self { raw: Raw::Sqlite(cells), next: 0 }
    }

    pub(super) fn from_postgres(row: PgRow) -> Self {
        Self { raw: Raw::Postgres(row), next: 0 }
    }

    pub fn get<T: Column>(&mut self) -> Result<T> {
        self.nullable()?.ok_or_else(|| Error::internal(format_args!("column {} of a row is null", self.next)))
    }

    /// Reads the next column, and leaves it to be read again.
    pub fn peek<T: Column>(&mut self) -> Result<T> {
        let value = self.get();
        self.next -= 1;
        value
    }

    pub fn nullable<T: Column>(&mut self) -> Result<Option<T>> {
        let index = self.next;
        self.next += 1;
        let stored: Option<T::Stored<'_>> = match &self.raw {
            Raw::Sqlite(cells) => match cells.get(index) {
                Some(Cell::Null) => None,
                cell => Some(
                    cell.and_then(FromCell::from_cell)
                        .ok_or_else(|| Error::internal(format_args!("column {index} of a row has another type")))?,
                ),
            },
            // Checking each cell's type takes longer than decoding it, so that is left to the tests.
            Raw::Postgres(row) if cfg!(debug_assertions) => row.try_get(index).map_err(Error::internal)?,
            Raw::Postgres(row) => row.try_get_unchecked(index).map_err(Error::internal)?,
        };
        stored.map(T::from_stored).transpose()
    }

    /// Reads a column that [`Dialect::json_rows`](super::Dialect::json_rows) made.
    pub fn json_rows<T: DeserializeOwned>(&mut self) -> Result<Vec<T>> {
        self.nullable::<String>()?.map_or(Ok(Vec::new()), |json| serde_json::from_str(&json).map_err(Error::internal))
    }

    /// Reads the `columns` of an outer join with `read`, or skips them if the first is null.
    pub fn joined<T>(&mut self, columns: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        let is_null = match &self.raw {
            Raw::Sqlite(cells) => matches!(cells.get(self.next), Some(Cell::Null)),
            Raw::Postgres(row) => row.try_get_raw(self.next).is_ok_and(|value| value.is_null()),
        };
        if is_null {
            self.next += columns.split(',').count();
            return Ok(None);
        }
        read(self).map(Some)
    }
}
