use crate::model::{Error, Result};
use sqlx::{Decode, Postgres, Row as _, Sqlite, Type, postgres::PgRow, sqlite::SqliteRow};

/// A row that is read from left to right.
pub struct Row {
    raw: Raw,
    next: usize,
}

enum Raw {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

/// A type that can be read from a column.
pub trait Column: Sized {
    type Stored<'r>: Decode<'r, Sqlite> + Decode<'r, Postgres> + Type<Postgres>;

    fn from_stored(stored: Self::Stored<'_>) -> Result<Self>;
}

impl Row {
    pub(super) fn from_sqlite(rows: sqlx::Result<Vec<SqliteRow>>) -> sqlx::Result<Vec<Self>> {
        Ok(rows?.into_iter().map(|row| Self { raw: Raw::Sqlite(row), next: 0 }).collect())
    }

    pub(super) fn from_postgres(rows: sqlx::Result<Vec<PgRow>>) -> sqlx::Result<Vec<Self>> {
        Ok(rows?.into_iter().map(|row| Self { raw: Raw::Postgres(row), next: 0 }).collect())
    }

    pub fn get<T: Column>(&mut self) -> Result<T> {
        self.nullable()?.ok_or_else(|| Error::internal(format_args!("column {} of a row is null", self.next)))
    }

    pub fn nullable<T: Column>(&mut self) -> Result<Option<T>> {
        self.next += 1;
        let stored: sqlx::Result<Option<T::Stored<'_>>> = match &self.raw {
            Raw::Sqlite(row) => row.try_get_unchecked(self.next - 1),
            Raw::Postgres(row) => row.try_get(self.next - 1),
        };
        stored.map_err(Error::internal)?.map(T::from_stored).transpose()
    }

    /// Reads the `columns` of an outer join with `read`, or skips them if the first is null.
    pub fn joined<T>(&mut self, columns: &str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        use sqlx::ValueRef;
        let is_null = match &self.raw {
            Raw::Sqlite(row) => row.try_get_raw(self.next).map(|value| value.is_null()),
            Raw::Postgres(row) => row.try_get_raw(self.next).map(|value| value.is_null()),
        };
        if is_null.map_err(Error::internal)? {
            self.next += columns.split(',').count();
            return Ok(None);
        }
        read(self).map(Some)
    }
}
