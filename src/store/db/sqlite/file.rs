//! Treats the SQLite database as a file: it locks it against being replaced while in use, backs it up, and restores it.

use super::{open, upgrade};
use crate::{
    crypto::{KeyId, Keyring},
    model::Timestamp,
    store::db::KEYS_IN_USE,
};
use anyhow::{Context, Result, bail, ensure};
use parking_lot::Mutex;
use rusqlite::{Connection, InterruptHandle, OpenFlags};
use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    sync::Arc,
};
use tokio::task::spawn_blocking;

/// Opens the `.use` file beside the database, without locking it. Every process that has the database open holds a
/// shared lock on that file. A restore or a migration needs the exclusive one.
pub(super) fn open_use_lock(database: &Path) -> Result<File> {
    let path = database.with_extension("use");
    File::create(&path).with_context(|| format!("cannot write {}", path.display()))
}

/// Returns whether an attempt to lock failed because someone else holds the lock. Other failures do not count.
pub(super) fn is_contended(attempt: Result<(), TryLockError>) -> bool {
    matches!(attempt, Err(TryLockError::WouldBlock))
}

/// Writes one consistent, compact copy into the empty file `copy`, while others go on writing.
pub async fn back_up(database: &Path, copy: &Path) -> Result<()> {
    ensure!(database.exists(), "there is no database at {}", database.display());
    let target = std::path::absolute(copy)?.to_str().context("the path is not UTF-8")?.to_owned();

    let connection = open(database, OpenFlags::empty())?;
    let interrupter = connection.get_interrupt_handle();
    let connection = Arc::new(Mutex::new(Some(connection)));
    let _guard = AbortOnDrop { interrupter, connection: connection.clone() };

    let vacuum = move || match &*connection.lock() {
        Some(connection) => connection.execute("VACUUM INTO ?", [target]).map(drop),
        // The backup was cancelled before this thread began.
        None => Ok(()),
    };
    Ok(spawn_blocking(vacuum).await??)
}

/// Stops a backup whose future is dropped. It interrupts the statement, waits until SQLite has removed its own
/// unfinished files, and closes the connection.
struct AbortOnDrop {
    interrupter: InterruptHandle,
    connection: Arc<Mutex<Option<Connection>>>,
}

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.interrupter.interrupt();
        self.connection.lock().take();
    }
}

/// Checks `copy`, and replaces `database` with it. Both must be in the same folder. Returns the path under which the
/// old database is kept, if there was one.
pub async fn restore(database: &Path, copy: &Path, keys: &Keyring) -> Result<Option<PathBuf>> {
    let use_lock = open_use_lock(database)?;
    if is_contended(use_lock.try_lock()) {
        bail!("a node or a command is using {}; stop it first", database.display());
    }

    let backup = copy.to_owned();
    let needed_keys = spawn_blocking(move || check_and_migrate(&backup)).await??;
    keys.require_all(needed_keys)?;

    let now_ms = Timestamp::now().0 / 1000;
    let replaced = with_suffix(database, &format!(".replaced-{now_ms}"));
    let existed = database.exists();
    if existed {
        // The checkpoint may fail on a damaged database. Its write-ahead log is then kept beside it, by the rename
        // below.
        _ = checkpoint(database);
        if fs::hard_link(database, &replaced).is_err() {
            fs::copy(database, &replaced)?;
        }
    }

    let wal = with_suffix(database, "-wal");
    if wal.exists() {
        fs::rename(wal, with_suffix(&replaced, "-wal"))?;
    }
    // The `-shm` file is only an index of the old log, and SQLite makes a new one.
    _ = fs::remove_file(with_suffix(database, "-shm"));
    fs::rename(copy, database)?;
    Ok(existed.then_some(replaced))
}

/// Checks that a backup is sound, migrates it, and returns the encryption keys that its data needs.
fn check_and_migrate(backup: &Path) -> Result<Vec<KeyId>> {
    const NO_BACKUP: &str = "this file is no backup of a Tidings database, or is damaged";

    let mut connection = open(backup, OpenFlags::empty()).context(NO_BACKUP)?;
    let verdict: String = connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0)).context(NO_BACKUP)?;
    ensure!(verdict == "ok", "{NO_BACKUP}: {verdict}");

    let keys = keys_in_use(&connection).context(NO_BACKUP)?;
    upgrade(&mut connection, || Ok(())).context("cannot open the backup")?;
    Ok(keys)
}

fn keys_in_use(connection: &Connection) -> rusqlite::Result<Vec<KeyId>> {
    let mut select = connection.prepare(KEYS_IN_USE)?;
    select.query_map([], |row| row.get(0).map(KeyId))?.collect()
}

/// Copies the write-ahead log into the database's main file.
fn checkpoint(database: &Path) -> rusqlite::Result<()> {
    let connection = open(database, OpenFlags::empty())?;
    connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    PathBuf::from(format!("{}{suffix}", path.display()))
}
