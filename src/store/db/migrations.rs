//! The files of `migrations/`. sqlx's macro for this would have the TLS library compiled a second time.

use super::Dialect;
use sqlx::{
    SqlSafeStr,
    migrate::{Migration, MigrationType, Migrator},
};

pub const MIGRATING: &str = "migrating the database from an earlier release";

macro_rules! files {
    ($($name:literal),*) => {
        [$((
            $name,
            include_str!(concat!("../../../migrations/sqlite/", $name, ".sql")),
            include_str!(concat!("../../../migrations/postgres/", $name, ".sql")),
        )),*]
    };
}

pub fn migrator(dialect: Dialect) -> Migrator {
    let migration = |(version, (name, sqlite, postgres)): (i64, (&str, &'static str, &'static str))| {
        let text = if dialect == Dialect::Sqlite { sqlite } else { postgres };
        let description = name["0000_".len()..].replace('_', " ");
        Migration::new(version, description.into(), MigrationType::Simple, text.into_sql_str(), false)
    };
    let files = files!("0001_schema", "0002_format_2", "0003_fence", "0004_format_3", "0005_receipts", "0006_quotas");
    Migrator::with_migrations((1..).zip(files).map(migration).collect())
}
