//! A connection to SQLite. Its calls block, so they run on tokio's threads for such work.

pub mod file;
mod statement;
mod wal;

pub use statement::ROWS_PER_STATEMENT;

use super::{
    Row, Sql,
    failure::Failure,
    format::{SELECT_FORMAT, check_format},
    options::{CACHED_STATEMENTS, Purpose},
};
use anyhow::{Context, ensure};
use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, InterruptHandle, OpenFlags, TransactionBehavior, functions::FunctionFlags};
use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};
use tokio::task::spawn_blocking;
pub use wal::Journal;

const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const SESSION: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY";
const WRITER: &str = "PRAGMA cache_size = -32768";
const READER: &str = "PRAGMA query_only = ON";

pub struct Sqlite {
    /// A writer tends the journal.
    connection: Arc<Mutex<(Connection, Option<Journal>)>>,
    interrupter: InterruptHandle,
}

impl Sqlite {
    pub async fn open(file: PathBuf, purpose: Purpose) -> Result<Self, Failure> {
        let journal = (purpose == Purpose::Write).then(|| Journal::of(&file));
        let connection = spawn_blocking(move || open_for(&file, purpose)).await??;
        Ok(Self {
            interrupter: connection.get_interrupt_handle(),
            connection: Arc::new(Mutex::new((connection, journal))),
        })
    }

    pub async fn script(&mut self, script: String) -> Result<Vec<Row>, Failure> {
        self.run(move |connection| statement::run_script(connection, &script)).await
    }

    pub async fn query(&mut self, sql: Sql) -> Result<Vec<Row>, Failure> {
        self.run(move |connection| statement::run(connection, &sql)).await
    }

    pub async fn close(self) {
        _ = spawn_blocking(move || drop(self)).await;
    }

    async fn run(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<Vec<Row>> + Send + 'static,
    ) -> Result<Vec<Row>, Failure> {
        let connection = self.connection.clone();
        let working = move || {
            let (connection, journal) = &mut *connection.lock();
            journal.iter_mut().try_for_each(|journal| journal.tend(connection))?;
            work(connection)
        };
        Ok(spawn_blocking(working).await??)
    }
}

/// A statement that was given up on would otherwise keep its thread and its locks.
impl Drop for Sqlite {
    fn drop(&mut self) {
        // Only then, since an interrupt would also stop the last connection from folding the log in.
        if self.connection.is_locked() {
            self.interrupter.interrupt();
        }
    }
}

/// The result keeps restores and later migrations away for as long as it lives.
pub async fn migrate(file: PathBuf) -> anyhow::Result<File> {
    let failed = format!("cannot open the database {}", file.display());
    let migrating = spawn_blocking(move || {
        // A command may run while the server starts, and the switch to a write-ahead log waits for no one.
        let turn = File::create(file.with_extension("lock"))?;
        turn.lock()?;
        let in_use = file::use_lock(&file)?;
        let is_taken = |lock| matches!(lock, Err(TryLockError::WouldBlock));
        ensure!(!is_taken(in_use.try_lock_shared()), "the database is being restored");
        let is_alone = || {
            in_use.unlock()?;
            ensure!(!is_taken(in_use.try_lock()), "an earlier version of Tidings is using it; stop that first");
            in_use.unlock()?;
            ensure!(!is_taken(in_use.try_lock_shared()), "the database is being restored");
            Ok(())
        };
        let mut connection = open_for(&file, Purpose::Write)?;
        Journal::of(&file).shorten(&connection)?;
        upgrade(&mut connection, is_alone).map(|()| in_use)
    });
    let migrated = migrating.await?;
    let code = migrated.as_ref().err().and_then(|error| error.downcast_ref::<rusqlite::Error>()?.sqlite_error_code());
    let remedy = " until a few MB are freed on its disk; keep its -wal file, which holds data";
    migrated.context(failed + if code == Some(ErrorCode::DiskFull) { remedy } else { "" })
}

/// The file's `user_version` is the number of the last migration that it has had.
fn upgrade(connection: &mut Connection, may_change: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<()> {
    let version: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    let migrations = super::migrations::migrator(super::Dialect::Sqlite);
    let known = migrations.iter().last().map_or(0, |last| last.version);
    let stored = (version > 1).then(|| connection.query_row(SELECT_FORMAT, [], |row| row.try_into()));
    check_format(stored.transpose()?, version, known)?;
    if version < known {
        may_change()?;
    }
    if (1..known).contains(&version) {
        tracing::info!("{}", super::migrations::MIGRATING);
    }
    for migration in migrations.iter().filter(|migration| migration.version > version) {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        transaction.execute_batch(migration.sql.as_str())?;
        transaction.pragma_update(None, "user_version", migration.version)?;
        transaction.commit()?;
    }
    Ok(())
}

fn open_for(file: &Path, purpose: Purpose) -> rusqlite::Result<Connection> {
    let connection = open(file, OpenFlags::SQLITE_OPEN_CREATE)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    // As Postgres has it.
    connection.create_scalar_function("get_bit", 2, FunctionFlags::SQLITE_DETERMINISTIC, |call| {
        let bytes = call.get_raw(0).as_blob()?;
        let bit = call.get::<u32>(1)?;
        Ok(bytes.get(bit as usize / 8).map(|byte| byte >> (bit % 8) & 1))
    })?;
    statement::run_script(&connection, SESSION)?;
    statement::run_script(&connection, if purpose == Purpose::Write { WRITER } else { READER })?;
    Ok(connection)
}

fn open(file: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let connection =
        Connection::open_with_flags(file, flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(BUSY_TIMEOUT).map(|()| connection)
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
