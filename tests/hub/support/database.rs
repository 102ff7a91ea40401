//! Gives a test direct access to its database, to see or change what the API does not show. On Postgres, it also
//! creates that database on the shared server, and drops it when the test ends.

use std::any::Any;
use std::collections::BTreeMap;
use std::path::PathBuf;

use reqwest::Url;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use uuid::Uuid;

/// Marks the databases that a test makes on the shared server, and drops again.
const PREFIX: &str = "tidings_test_";

/// Returns the URL of a service that `scripts/services` provides. Its absence fails the test.
pub fn service_url(variable: &str) -> Url {
    let url = std::env::var(variable).unwrap_or_else(|_| panic!("{variable} is not set: run scripts/test"));
    url.parse().unwrap_or_else(|error| panic!("{variable} is not a URL: {error}"))
}

/// One test's database, for looking behind the API.
pub enum Database {
    Sqlite(PathBuf),
    Postgres(Url),
}

/// Evaluates `$body` with a new connection, whichever its type.
macro_rules! with_connection {
    ($database:expr, $connection:ident => $body:expr) => {
        match $database {
            Database::Sqlite(file) => {
                let options = SqliteConnectOptions::new().filename(file);
                let mut $connection = SqliteConnection::connect_with(&options).await.unwrap();
                $body
            }
            Database::Postgres(url) => {
                let mut $connection = PgConnection::connect(url.as_str()).await.unwrap();
                $body
            }
        }
    };
}

impl Database {
    pub(super) async fn create_on_postgres() -> Self {
        let name = format!("{PREFIX}{}", Uuid::now_v7().simple());
        administer(format!("CREATE DATABASE {name}")).await.expect("Postgres creates a database");
        let mut url = service_url("TIDINGS_TEST_POSTGRES_URL");
        url.set_path(&name);
        Self::Postgres(url)
    }

    /// Returns the URL of a Postgres database. It panics on SQLite.
    pub fn url(&self) -> &Url {
        let Self::Postgres(url) = self else { panic!("SQLite has no URL") };
        url
    }

    /// Runs a statement, and returns the number of rows it changed.
    pub async fn execute(&self, sql: &str) -> u64 {
        let statement = sqlx::raw_sql(AssertSqlSafe(sql));
        with_connection!(self, connection => statement.execute(&mut connection).await.unwrap().rows_affected())
    }

    /// Locks every tenant's head row, which each write must update, so all writers wait until the result is dropped.
    pub async fn hold_heads(&self) -> Box<dyn Any> {
        self.hold("BEGIN; UPDATE heads SET tag = tag").await
    }

    /// Runs a script that opens a transaction, which stays open until the result is dropped.
    pub async fn hold(&self, script: &'static str) -> Box<dyn Any> {
        with_connection!(self, connection => {
            sqlx::raw_sql(script).execute(&mut connection).await.unwrap();
            Box::new(connection)
        })
    }

    /// Counts rows. `source` is all that follows `FROM`.
    pub async fn count(&self, source: &str) -> i64 {
        self.number(&format!("SELECT count(*) FROM {source}")).await
    }

    /// Returns each table's rows as sorted text, with only the columns whose names are `LIKE` the pattern.
    pub async fn dump(&self, pattern: &str) -> BTreeMap<String, Vec<String>> {
        let columns = match self {
            Self::Sqlite(_) => {
                "SELECT t.name AS tab, c.name AS col, 'quote(' || c.name || ')' AS shown
                FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%'"
            }
            Self::Postgres(_) => {
                "SELECT table_name::text AS tab, column_name AS col, format('quote_nullable(%I)', column_name) AS shown
                FROM information_schema.columns WHERE table_schema = current_schema() ORDER BY ordinal_position"
            }
        };
        let columns = format!("({columns}) c WHERE col LIKE '{pattern}'");
        let mut dump = BTreeMap::new();
        for table in self.texts(&format!("SELECT DISTINCT tab FROM {columns}")).await {
            let row = self.texts(&format!("SELECT shown FROM {columns} AND tab = '{table}'")).await.join(" || '|' || ");
            let rows = self.texts(&format!("SELECT {row} FROM {table} ORDER BY 1")).await;
            dump.insert(table, rows);
        }
        dump
    }

    async fn texts(&self, query: &str) -> Vec<String> {
        let sql = AssertSqlSafe(query);
        with_connection!(self, connection => sqlx::query_scalar(sql).fetch_all(&mut connection).await.unwrap())
    }

    pub async fn number(&self, query: &str) -> i64 {
        let sql = AssertSqlSafe(query);
        with_connection!(self, connection => sqlx::query_scalar(sql).fetch_one(&mut connection).await.unwrap())
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        let Self::Postgres(url) = self else { return };
        if !url.path().contains(PREFIX) {
            return;
        }
        let sql = format!("DROP DATABASE {} WITH (FORCE)", &url.path()[1..]);
        // The test's own runtime cannot be entered from inside itself.
        if let Ok(Err(error)) = std::thread::spawn(|| super::block_on(administer(sql))).join() {
            eprintln!("the database {} was left behind: {error}", url.path());
        }
    }
}

async fn administer(sql: String) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(service_url("TIDINGS_TEST_POSTGRES_URL").as_str()).await?;
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await?;
    connection.close().await
}
