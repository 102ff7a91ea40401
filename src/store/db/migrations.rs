//! Embeds the SQL files of `migrations/` in the binary, for both databases.
//!
//! The files are listed by hand, because sqlx's macro for this would have the TLS library compiled a second time.

use super::Dialect;
use sqlx::{
    SqlSafeStr,
    migrate::{Migration, MigrationType, Migrator},
};

/// This is logged when a database of an earlier release is upgraded.
pub const MIGRATING: &str = "migrating the database from an earlier release";

/// One migration, which has a file of the same name for each database.
struct MigrationFiles {
    name: &'static str,
    sqlite: &'static str,
    postgres: &'static str,
}

macro_rules! embed {
    ($($name:literal),*) => {
        &[$(MigrationFiles {
            name: $name,
            sqlite: include_str!(concat!("../../../migrations/sqlite/", $name, ".sql")),
            postgres: include_str!(concat!("../../../migrations/postgres/", $name, ".sql")),
        }),*]
    };
}

/// A migration's version is its place in this list, counted from 1.
const MIGRATIONS: &[MigrationFiles] = embed!(
    "0001_schema",
    "0002_format_2",
    "0003_fence",
    "0004_format_3",
    "0005_receipts",
    "0006_quotas",
    "0007_viewers"
);

/// The version of the last migration that this release knows.
pub const LAST_MIGRATION: i64 = MIGRATIONS.len() as i64;

pub fn migrator(dialect: Dialect) -> Migrator {
    let mut migrations = Vec::new();
    for (version, files) in (1..).zip(MIGRATIONS) {
        let text = match dialect {
            Dialect::Sqlite => files.sqlite,
            Dialect::Postgres => files.postgres,
        };
        // The name `0002_format_2` gives the description "format 2".
        let description = files.name["0000_".len()..].replace('_', " ");
        migrations.push(Migration::new(version, description.into(), MigrationType::Simple, text.into_sql_str(), false));
    }
    Migrator::with_migrations(migrations)
}
