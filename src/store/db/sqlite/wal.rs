//! Keeps SQLite's write-ahead log (WAL) in proportion to the free space on its disk.
//!
//! A checkpoint copies the log into the database, which takes space too, so a log that has filled the disk can never
//! be emptied. The writing connection therefore checkpoints sooner when space is short. While a long reader blocks
//! the checkpoint, writes are refused before the space runs out.

use rusqlite::{Connection, Error, Result, ffi};
use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

const PAGE_BYTES: u64 = 4096;
/// The log's target size when space is plentiful. It is large because each new message changes the same index pages
/// again, and a checkpoint copies each page only once, however often it has changed.
const MAX_TARGET_BYTES: u64 = 10_000 * PAGE_BYTES;
const MIN_TARGET_BYTES: u64 = 16 * PAGE_BYTES;
/// Between those bounds, the target is the largest size that the disk would allow the log, divided by this.
const SPACE_DIVISOR: u64 = 8;
/// SQLite checkpoints by itself at the target size. A log that is this many times as large shows that readers are
/// getting in the way of that.
const OVERGROWN_FACTOR: u64 = 2;
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// The log can be emptied only while no reader is using it, so a forced checkpoint waits this long for readers to end.
const READER_TIMEOUT: Duration = Duration::from_millis(100);
/// That wait holds up the writer, so after a checkpoint has failed, the next is put off for this long.
const BLOCKED_PAUSE: Duration = Duration::from_secs(1);
/// This much space is kept spare. It is more than one batch of writes adds to the log and the database together.
const RESERVE_BYTES: u64 = 4 << 20;

/// Watches the size of one database's write-ahead log.
pub struct Wal {
    database_file: PathBuf,
    wal_file: PathBuf,
    /// The size at which SQLite has been told to checkpoint by itself. It is 0 before the first check.
    target_bytes: u64,
    next_check: Instant,
    /// Says whether a reader blocked a checkpoint at the last check.
    is_held_by_reader: bool,
}

impl Wal {
    pub fn of(database: &Path) -> Self {
        let mut wal_file = database.as_os_str().to_owned();
        wal_file.push("-wal");
        Self {
            database_file: database.into(),
            wal_file: wal_file.into(),
            target_bytes: 0,
            next_check: Instant::now(),
            is_held_by_reader: false,
        }
    }

    /// Returns how long bulk work must wait between its steps. While a long read keeps the log from being emptied, such
    /// work would otherwise add 40 MB a second to it.
    pub fn pause_for_bulk(&self) -> Duration {
        if file_size(&self.wal_file) > OVERGROWN_FACTOR * MAX_TARGET_BYTES { BLOCKED_PAUSE } else { Duration::ZERO }
    }

    /// Checks the log if that is due, and fails if there is no space to write. The writing connection calls this
    /// before each statement. It does nothing within a transaction.
    pub fn before_statement(&mut self, connection: &Connection) -> Result<()> {
        if !connection.is_autocommit() {
            return Ok(());
        }
        if Instant::now() >= self.next_check {
            self.shorten(connection)?;
        }
        if self.is_held_by_reader {
            self.require_space_for_checkpoint(connection)?;
        }
        Ok(())
    }

    /// Fits the target size to the free space, and empties a log that has grown to more than twice the target.
    pub fn shorten(&mut self, connection: &Connection) -> Result<()> {
        self.next_check = Instant::now() + CHECK_INTERVAL;
        self.is_held_by_reader = false;

        let size = file_size(&self.wal_file);
        let space = largest_possible_size(&self.wal_file, size).unwrap_or(u64::MAX);
        let target = (space / SPACE_DIVISOR).clamp(MIN_TARGET_BYTES, MAX_TARGET_BYTES);
        if target != self.target_bytes {
            self.target_bytes = target;
            connection.pragma_update(None, "wal_autocheckpoint", (target / PAGE_BYTES) as i64)?;
            // SQLite cuts the file back to this size when it reuses the log. That leaves room for the usual overshoot,
            // and is below the size that forces a checkpoint.
            connection.pragma_update(None, "journal_size_limit", (target * 3 / 2) as i64)?;
        }

        if size > OVERGROWN_FACTOR * target {
            self.force_checkpoint(connection)?;
        }
        Ok(())
    }

    fn force_checkpoint(&mut self, connection: &Connection) -> Result<()> {
        connection.busy_timeout(READER_TIMEOUT)?;
        // The result's first column says whether another connection kept the checkpoint from finishing.
        let was_blocked = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
        connection.busy_timeout(super::BUSY_TIMEOUT)?;

        self.is_held_by_reader = was_blocked == Ok(true);
        let has_succeeded = was_blocked == Ok(false);
        if !has_succeeded {
            self.next_check += BLOCKED_PAUSE;
        }
        Ok(())
    }

    /// A long reader, such as an export, lets the log grow. Writes stop while a checkpoint still fits on the disk, so
    /// that they can go on once the reader has ended.
    fn require_space_for_checkpoint(&self, connection: &Connection) -> Result<()> {
        let pages: u32 = connection.pragma_query_value(None, "page_count", |row| row.get(0))?;
        let size = file_size(&self.wal_file);
        // A checkpoint must add the pages that so far exist only in the log.
        let database_growth = (u64::from(pages) * PAGE_BYTES).saturating_sub(file_size(&self.database_file));
        let needed = size + database_growth + RESERVE_BYTES;

        if largest_possible_size(&self.wal_file, size).is_some_and(|space| space < needed) {
            let cause = "a long reader keeps the write-ahead log from being emptied";
            return Err(Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_FULL), Some(cause.into())));
        }
        Ok(())
    }
}

fn file_size(file: &Path) -> u64 {
    file.metadata().map_or(0, |metadata| metadata.len())
}

/// Returns how large a file of `size` bytes could grow, given the free space and the process's limit on file sizes.
#[cfg(unix)]
fn largest_possible_size(file: &Path, size: u64) -> Option<u64> {
    let disk = rustix::fs::statvfs(file.parent()?).ok()?;
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    let (size_limit, _) = rlimit::Resource::FSIZE.get().ok()?;
    Some(free.saturating_add(size).min(size_limit))
}

#[cfg(not(unix))]
fn largest_possible_size(_: &Path, _: u64) -> Option<u64> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bulk_work_waits_only_while_a_reader_has_let_the_log_grow() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("test.db");
        let reader = Connection::open(&file).unwrap();
        let writer = Connection::open(&file).unwrap();
        let mut wal = Wal::of(&file);
        writer.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; CREATE TABLE t (x)").unwrap();
        reader.execute_batch("BEGIN; SELECT count(*) FROM t").unwrap();

        writer.execute("INSERT INTO t VALUES (zeroblob(?1))", [2 * MAX_TARGET_BYTES as i64]).unwrap();
        wal.shorten(&writer).unwrap();
        assert!(!wal.pause_for_bulk().is_zero());

        drop(reader);
        wal.shorten(&writer).unwrap();
        assert!(wal.pause_for_bulk().is_zero());
    }
}
