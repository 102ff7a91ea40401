//! Wraps one connection to SQLite, and migrates the database's file. SQLite's calls block, so they run on tokio's
//! threads for blocking work.

pub mod file;
mod statement;
mod wal;

pub use self::{statement::ROWS_PER_STATEMENT, wal::Wal};

use super::{
    Dialect, Row, Sql,
    failure::DbError,
    format::{SELECT_FORMAT, check_format},
    migrations::{LAST_MIGRATION, MIGRATING, migrator},
    options::{CACHED_STATEMENTS, Purpose},
};
use anyhow::{Context, ensure};
use file::{is_contended, open_use_lock};
use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, InterruptHandle, OpenFlags, TransactionBehavior, functions::FunctionFlags};
use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};
use tokio::task::spawn_blocking;

/// How long a statement waits for a lock that another connection holds.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const COMMON_SETTINGS: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY";
/// A negative size counts KiB, so the writer caches 32 MiB.
const WRITER_SETTINGS: &str = "PRAGMA cache_size = -32768";
const READER_SETTINGS: &str = "PRAGMA query_only = ON";

pub struct Sqlite {
    /// A blocking thread holds this lock while it runs a statement.
    session: Arc<Mutex<SqliteSession>>,
    interrupter: InterruptHandle,
}

struct SqliteSession {
    connection: Connection,
    /// Only the writing connection has this, and keeps the write-ahead log short with it.
    wal: Option<Wal>,
}

impl Sqlite {
    pub async fn open(file: PathBuf, purpose: Purpose) -> Result<Self, DbError> {
        let wal = (purpose == Purpose::Write).then(|| Wal::of(&file));
        let connection = spawn_blocking(move || open_for(&file, purpose)).await??;
        let interrupter = connection.get_interrupt_handle();
        Ok(Self { session: Arc::new(Mutex::new(SqliteSession { connection, wal })), interrupter })
    }

    pub async fn script(&mut self, script: String) -> Result<Vec<Row>, DbError> {
        self.run(move |connection| statement::run_script(connection, &script)).await
    }

    pub async fn query(&mut self, sql: Sql) -> Result<Vec<Row>, DbError> {
        self.run(move |connection| statement::run(connection, &sql)).await
    }

    pub async fn close(self) {
        _ = spawn_blocking(move || drop(self)).await;
    }

    async fn run(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<Vec<Row>> + Send + 'static,
    ) -> Result<Vec<Row>, DbError> {
        let session = self.session.clone();
        let task = spawn_blocking(move || {
            let SqliteSession { connection, wal } = &mut *session.lock();
            if let Some(wal) = wal {
                wal.before_statement(connection)?;
            }
            work(connection)
        });
        Ok(task.await??)
    }
}

/// Interrupts a statement that was given up on, which would otherwise keep its thread and its locks.
impl Drop for Sqlite {
    fn drop(&mut self) {
        // An idle connection is left alone, since an interrupt would stop the checkpoint that closing it may run.
        if self.session.is_locked() {
            self.interrupter.interrupt();
        }
    }
}

/// Creates the database, or brings it up to this release. Returns a locked file, which keeps restores and later
/// migrations away for as long as it is open.
pub async fn migrate(file: PathBuf) -> anyhow::Result<File> {
    let mut context = format!("cannot open the database {}", file.display());
    let migrated = spawn_blocking(move || lock_and_migrate(&file)).await?;
    if migrated.as_ref().is_err_and(is_disk_full) {
        context.push_str(" until a few MB are freed on its disk; keep its -wal file, which holds data");
    }
    migrated.context(context)
}

fn is_disk_full(error: &anyhow::Error) -> bool {
    error.downcast_ref().and_then(rusqlite::Error::sqlite_error_code) == Some(ErrorCode::DiskFull)
}

fn lock_and_migrate(file: &Path) -> anyhow::Result<File> {
    // This lock makes processes start one at a time. A command may run while the server starts, and SQLite's switch to
    // a write-ahead log would then fail instead of waiting.
    let startup_lock = File::create(file.with_extension("lock"))?;
    startup_lock.lock()?;
    // Every process holds a shared lock on this second file for as long as it has the database open.
    let use_lock = open_use_lock(file)?;
    lock_shared(&use_lock)?;

    let mut connection = open_for(file, Purpose::Write)?;
    Wal::of(file).shorten(&connection)?;
    upgrade(&mut connection, || require_sole_user(&use_lock))?;
    Ok(use_lock)
}

fn lock_shared(use_lock: &File) -> anyhow::Result<()> {
    ensure!(!is_contended(use_lock.try_lock_shared()), "the database is being restored");
    Ok(())
}

/// Fails if another process has the database open. It finds that out by taking the exclusive lock for a moment.
fn require_sole_user(use_lock: &File) -> anyhow::Result<()> {
    use_lock.unlock()?;
    ensure!(!is_contended(use_lock.try_lock()), "an earlier version of Tidings is using it; stop that first");
    use_lock.unlock()?;
    lock_shared(use_lock)
}

/// Applies the missing migrations, each in a transaction. If any is missing, `before_change` runs first and may refuse.
fn upgrade(connection: &mut Connection, before_change: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<()> {
    // The file's `user_version` is the number of the last migration that it has had.
    let version: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    // The second migration made the table that holds the format.
    let format = if version > 1 { Some(connection.query_row(SELECT_FORMAT, [], |row| row.try_into())?) } else { None };
    check_format(format, version, LAST_MIGRATION)?;
    if version >= LAST_MIGRATION {
        return Ok(());
    }

    before_change()?;
    if version > 0 {
        tracing::info!("{MIGRATING}");
    }
    for migration in migrator(Dialect::Sqlite).iter().filter(|migration| migration.version > version) {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        transaction.execute_batch(migration.sql.as_str())?;
        transaction.pragma_update(None, "user_version", migration.version)?;
        transaction.commit()?;
    }
    Ok(())
}

/// Opens or creates the database, with the settings and functions that the queries rely on.
fn open_for(file: &Path, purpose: Purpose) -> rusqlite::Result<Connection> {
    let connection = open(file, OpenFlags::SQLITE_OPEN_CREATE)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);

    // Postgres has this function built in, and the search queries use it on both databases.
    connection.create_scalar_function("get_bit", 2, FunctionFlags::SQLITE_DETERMINISTIC, |call| {
        let bytes = call.get_raw(0).as_blob()?;
        let bit = call.get::<u32>(1)?;
        Ok(bytes.get(bit as usize / 8).map(|byte| (byte >> (bit % 8)) & 1))
    })?;

    let own_settings = if purpose == Purpose::Write { WRITER_SETTINGS } else { READER_SETTINGS };
    statement::run_script(&connection, COMMON_SETTINGS)?;
    statement::run_script(&connection, own_settings)?;
    Ok(connection)
}

fn open(file: &Path, extra_flags: OpenFlags) -> rusqlite::Result<Connection> {
    let flags = extra_flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(file, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_abandoned_statement_gives_up_its_lock() {
        let folder = tempfile::tempdir().unwrap();
        let open = || Sqlite::open(folder.path().join("test.db"), Purpose::Write);
        let mut first = open().await.unwrap();
        let mut second = open().await.unwrap();
        first.script("BEGIN IMMEDIATE".into()).await.unwrap();

        let long =
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1e9) SELECT count(*) FROM n";
        assert!(tokio::time::timeout(Duration::from_millis(500), first.script(long.into())).await.is_err());
        drop(first);

        second.script("BEGIN IMMEDIATE".into()).await.unwrap();
    }
}
