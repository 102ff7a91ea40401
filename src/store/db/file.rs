//! The SQLite database as a file: who has it open, and copying it whole.

use super::Database;
use crate::crypto::{KeyId, Keyring};
use anyhow::{Context, Result, bail, ensure};
use sqlx::{ConnectOptions, Connection, sqlite::SqliteConnectOptions};
use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

impl Database {
    /// `None` for Postgres.
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Sqlite(options) => Some(options.get_filename()),
            Self::Postgres(_) => None,
        }
    }

    /// Keeps a restore away for as long as the result lives.
    pub(super) fn mark_in_use(&self) -> Result<Option<File>> {
        let mark = |file| {
            let lock = use_lock(file)?;
            ensure!(!matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)), "the database is being restored");
            Ok(lock)
        };
        self.file().map(mark).transpose()
    }
}

fn use_lock(file: &Path) -> Result<File> {
    let path = file.with_extension("use");
    File::create(&path).with_context(|| format!("cannot write {}", path.display()))
}

/// Writes one consistent, compact copy into the empty file `copy`, while others go on writing.
pub async fn back_up(file: &Path, copy: &Path) -> Result<()> {
    ensure!(file.exists(), "there is no database at {}", file.display());
    let mut connection = SqliteConnectOptions::new().filename(file).disable_statement_logging().connect().await?;
    let target = std::path::absolute(copy)?;
    sqlx::query("VACUUM INTO $1")
        .bind(target.to_str().context("the path is not UTF-8")?)
        .execute(&mut connection)
        .await?;
    Ok(connection.close().await?)
}

/// Checks `copy`, which must lie beside `file`, and puts it in its place. Gives where the old database was moved.
pub async fn restore(file: &Path, copy: &Path, keys: &Keyring) -> Result<Option<PathBuf>> {
    let lock = use_lock(file)?;
    if matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) {
        bail!("a node or a command is using {}; stop it first", file.display());
    }
    check(copy, keys).await?;
    let beside = |path: &Path, suffix: &str| PathBuf::from(format!("{}{suffix}", path.display()));
    let kept = beside(file, &format!(".replaced-{}", crate::model::Timestamp::now().0 / 1000));
    let existed = file.exists();
    if existed {
        // Closing folds the write-ahead log in. A damaged file may not get that far, so its log moves with it.
        if let Ok(mut connection) = SqliteConnectOptions::new().filename(file).connect().await {
            _ = sqlx::query("PRAGMA wal_checkpoint(TRUNCATE)").execute(&mut connection).await;
            _ = connection.close().await;
        }
        fs::hard_link(file, &kept).or_else(|_| fs::copy(file, &kept).map(drop))?;
    }
    if beside(file, "-wal").exists() {
        fs::rename(beside(file, "-wal"), beside(&kept, "-wal"))?;
    }
    _ = fs::remove_file(beside(file, "-shm"));
    fs::rename(copy, file)?;
    Ok(existed.then_some(kept))
}

async fn check(copy: &Path, keys: &Keyring) -> Result<()> {
    const NO_BACKUP: &str = "this file is no backup of a Tidings database, or is damaged";
    let mut connection =
        SqliteConnectOptions::new().filename(copy).disable_statement_logging().connect().await.context(NO_BACKUP)?;
    let verdict: String =
        sqlx::query_scalar("PRAGMA integrity_check(1)").fetch_one(&mut connection).await.context(NO_BACKUP)?;
    ensure!(verdict == "ok", "{NO_BACKUP}: {verdict}");
    let used: Vec<u32> =
        sqlx::query_scalar("SELECT id FROM encryption_keys").fetch_all(&mut connection).await.context(NO_BACKUP)?;
    keys.require_all(used.into_iter().map(KeyId))?;
    super::connect::SQLITE_MIGRATIONS.run(&mut connection).await.context("this version cannot open the backup")?;
    Ok(connection.close().await?)
}
