//! Keeps the write-ahead log in proportion to the room on its disk. Folding the log into the database takes room
//! too, so a log that has filled the disk can never be emptied.

use rusqlite::{Connection, Error, Result, ffi};
use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

const PAGE_BYTES: u64 = 4096;
/// Sends change the same index pages again and again, and a checkpoint copies each only once.
const MOST_BYTES: u64 = 10_000 * PAGE_BYTES;
const FEWEST_BYTES: u64 = 16 * PAGE_BYTES;
const SHARE_OF_ROOM: u64 = 8;
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// Readers that overlap keep the log from starting over, so the writer waits for them: this long, and this rarely.
const READER_PATIENCE: Duration = Duration::from_millis(100);
const WAIT_EVERY: Duration = Duration::from_secs(1);

/// More than a batch adds to the log and then to the database.
const RESERVE: u64 = 4 << 20;

pub struct Journal {
    database: PathBuf,
    file: PathBuf,
    allowed: u64,
    next_look: Instant,
    is_held_by_reader: bool,
}

impl Journal {
    pub fn of(database: &Path) -> Self {
        let mut file = database.as_os_str().to_owned();
        file.push("-wal");
        Self {
            database: database.into(),
            file: file.into(),
            allowed: 0,
            next_look: Instant::now(),
            is_held_by_reader: false,
        }
    }

    /// How long bulk work waits between its steps. Flat out, it would add 40 MB a second behind a long reader.
    pub fn pause_for_bulk(&self) -> Duration {
        if size_of(&self.file) > 2 * MOST_BYTES { WAIT_EVERY } else { Duration::ZERO }
    }

    /// Call it before each statement of the writer. It does nothing within a transaction.
    pub fn tend(&mut self, connection: &Connection) -> Result<()> {
        if !connection.is_autocommit() {
            return Ok(());
        }
        if Instant::now() >= self.next_look {
            self.shorten(connection)?;
        }
        if self.is_held_by_reader { self.keep_room_for_folding(connection) } else { Ok(()) }
    }

    pub fn shorten(&mut self, connection: &Connection) -> Result<()> {
        (self.next_look, self.is_held_by_reader) = (Instant::now() + LOOK_EVERY, false);
        let size = size_of(&self.file);
        let room = room_for(&self.file, size).unwrap_or(u64::MAX);
        let allowed = (room / SHARE_OF_ROOM).clamp(FEWEST_BYTES, MOST_BYTES);
        if std::mem::replace(&mut self.allowed, allowed) != allowed {
            connection.pragma_update(None, "wal_autocheckpoint", (allowed / PAGE_BYTES) as i64)?;
            connection.pragma_update(None, "journal_size_limit", (allowed * 3 / 2) as i64)?;
        }
        if size > 2 * allowed {
            connection.busy_timeout(READER_PATIENCE)?;
            let is_blocked = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
            connection.busy_timeout(super::BUSY_TIMEOUT)?;
            self.is_held_by_reader = is_blocked == Ok(true);
            if is_blocked != Ok(false) {
                self.next_look += WAIT_EVERY;
            }
        }
        Ok(())
    }

    /// A long reader, such as an export, lets the log grow. Writes stop early, so that they can go on after it.
    fn keep_room_for_folding(&self, connection: &Connection) -> Result<()> {
        let pages: u32 = connection.pragma_query_value(None, "page_count", |row| row.get(0))?;
        let size = size_of(&self.file);
        let growth = (u64::from(pages) * PAGE_BYTES).saturating_sub(size_of(&self.database));
        if room_for(&self.file, size).is_some_and(|room| room < size + growth + RESERVE) {
            let cause = "a long reader keeps the write-ahead log from being emptied";
            return Err(Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_FULL), Some(cause.into())));
        }
        Ok(())
    }
}

fn size_of(file: &Path) -> u64 {
    file.metadata().map_or(0, |file| file.len())
}

/// How large a file of this size could become.
#[cfg(unix)]
fn room_for(file: &Path, size: u64) -> Option<u64> {
    let disk = rustix::fs::statvfs(file.parent()?).ok()?;
    let (limit, _) = rlimit::Resource::FSIZE.get().ok()?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize).saturating_add(size).min(limit))
}

#[cfg(not(unix))]
fn room_for(_: &Path, _: u64) -> Option<u64> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bulk_work_waits_only_while_a_reader_has_let_the_log_grow() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("test.db");
        let [reader, writer] = [(); 2].map(|()| Connection::open(&file).unwrap());
        let mut journal = Journal::of(&file);
        writer.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; CREATE TABLE t (x)").unwrap();
        reader.execute_batch("BEGIN; SELECT count(*) FROM t").unwrap();

        writer.execute("INSERT INTO t VALUES (zeroblob(?1))", [2 * MOST_BYTES as i64]).unwrap();
        journal.shorten(&writer).unwrap();
        assert!(!journal.pause_for_bulk().is_zero());

        drop(reader);
        journal.shorten(&writer).unwrap();
        assert!(journal.pause_for_bulk().is_zero());
    }
}
