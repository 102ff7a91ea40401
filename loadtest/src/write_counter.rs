//! Counts the rows that a local hub inserts, updates or deletes. It puts a trigger on every table of the hub's
//! throwaway database, so the count does not rely on what the hub says about itself.

use anyhow::Result;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use std::{path::PathBuf, time::Duration};

/// The triggers only insert here, one row for each written row, so that they make no writer wait for another.
const CREATE_LOG: &str = "CREATE TABLE load_writes (table_name TEXT)";
const COUNT_BY_TABLE: &str = "SELECT table_name, count(*) FROM load_writes GROUP BY table_name ORDER BY table_name";

/// The database of a local hub.
pub enum Database {
    Sqlite(PathBuf),
    /// Holds the URL.
    Postgres(String),
}

/// A connection to a database whose tables all have the triggers.
pub enum WriteCounter {
    Sqlite(rusqlite::Connection),
    Postgres(PgConnection),
}

impl WriteCounter {
    /// Adds the triggers, which stay for as long as the database does.
    pub async fn install(database: &Database) -> Result<Self> {
        Ok(match database {
            Database::Sqlite(file) => {
                let connection = rusqlite::Connection::open(file)?;
                install_on_sqlite(&connection)?;
                Self::Sqlite(connection)
            }
            Database::Postgres(url) => {
                let mut connection = PgConnection::connect(url).await?;
                install_on_postgres(&mut connection).await?;
                Self::Postgres(connection)
            }
        })
    }

    /// Returns each table that has been written since the triggers were added, with its number of written rows.
    pub async fn rows_by_table(&mut self) -> Result<Vec<(String, i64)>> {
        match self {
            Self::Sqlite(connection) => {
                let mut statement = connection.prepare(COUNT_BY_TABLE)?;
                let rows = statement.query_map([], |row| row.try_into())?;
                Ok(rows.collect::<Result<_, _>>()?)
            }
            Self::Postgres(connection) => Ok(sqlx::query_as(COUNT_BY_TABLE).fetch_all(connection).await?),
        }
    }
}

fn install_on_sqlite(connection: &rusqlite::Connection) -> Result<()> {
    connection.busy_timeout(Duration::from_secs(60))?;
    let mut listing =
        connection.prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'")?;
    let tables: Vec<String> = listing.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?;

    let mut script = format!("BEGIN IMMEDIATE; {CREATE_LOG};");
    for table in tables {
        for action in ["INSERT", "UPDATE", "DELETE"] {
            script += &format!(
                r#"CREATE TRIGGER "load_{action}_{table}" AFTER {action} ON "{table}"
                   BEGIN INSERT INTO load_writes VALUES ('{table}'); END;"#
            );
        }
    }
    script += "COMMIT";
    Ok(connection.execute_batch(&script)?)
}

async fn install_on_postgres(connection: &mut PgConnection) -> Result<()> {
    let listing = "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()";
    let tables: Vec<String> = sqlx::query_scalar(listing).fetch_all(&mut *connection).await?;

    let create_function = "CREATE FUNCTION load_note_write() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN INSERT INTO load_writes VALUES (TG_TABLE_NAME); RETURN NULL; END'";
    let mut statements = vec![CREATE_LOG.to_owned(), create_function.to_owned()];
    for table in tables {
        statements.push(format!(
            r#"CREATE TRIGGER load_write AFTER INSERT OR UPDATE OR DELETE ON "{table}"
               FOR EACH ROW EXECUTE FUNCTION load_note_write()"#
        ));
    }
    // Each statement commits alone, since a transaction that locked many tables could deadlock with the hub.
    for statement in statements {
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut *connection).await?;
    }
    Ok(())
}
