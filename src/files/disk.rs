//! Watches the free space on the disk that holds the data folder. Uploads are refused before it runs out, so that a
//! reserve is left for the database.

use crate::{
    metrics::METRICS,
    model::{Code, Error, Result},
};
use parking_lot::Mutex;
use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

const DEFAULT_RESERVE_BYTES: u64 = 1 << 30;
/// After a refusal, the metrics show the disk as nearly full for this long. Stopping an upload frees its bytes, so the
/// free space alone would not show that uploads are being refused.
const REFUSAL_SHOWS_FOR: Duration = Duration::from_secs(60);

pub struct Disk {
    folder: PathBuf,
    /// How many bytes to keep free. `None` stands for 1 GiB, or a tenth of the disk if that is less.
    reserve: Option<u64>,
    /// When an upload was last refused for lack of space.
    refused_at: Mutex<Option<Instant>>,
}

/// The free space and the total size of a disk, in bytes.
struct DiskSpace {
    free: u64,
    size: u64,
}

impl Disk {
    pub fn new(data_dir: &Path, reserve: Option<u64>) -> Self {
        // The attachments' folder is what gets measured, since it may have a volume of its own.
        let folder = data_dir.join("attachments");
        let folder = std::path::absolute(&folder).unwrap_or(folder);
        Self { folder, reserve, refused_at: Mutex::default() }
    }

    pub async fn update_metrics(&self) -> Result<()> {
        self.measure().await.map(drop)
    }

    /// Refuses a new upload unless the whole reserve is free.
    pub async fn require_space_to_begin(&self) -> Result<()> {
        self.require(|free, reserve| free >= reserve).await
    }

    /// Stops an upload that is under way once less than half of the reserve is free.
    pub async fn require_space_to_continue(&self) -> Result<()> {
        self.require(|free, reserve| free >= reserve / 2).await
    }

    async fn require(&self, is_enough: fn(u64, u64) -> bool) -> Result<()> {
        let Some(space) = self.measure().await? else { return Ok(()) };
        if is_enough(space.free, self.reserve_of(&space)) {
            return Ok(());
        }
        *self.refused_at.lock() = Some(Instant::now());
        Err(Code::Unavailable.because("this node's disk is nearly full, so it takes no uploads"))
    }

    fn reserve_of(&self, space: &DiskSpace) -> u64 {
        self.reserve.unwrap_or(DEFAULT_RESERVE_BYTES.min(space.size / 10))
    }

    /// Measures the disk and updates the metrics. Returns `None` if the operating system gives no figures.
    async fn measure(&self) -> Result<Option<DiskSpace>> {
        let folder = self.folder.clone();
        // The folder is only made at the first upload, so until then its nearest existing parent is measured. That runs
        // on a thread for blocking work, since it can be slow on a network drive.
        let measuring = tokio::task::spawn_blocking(move || folder.ancestors().find_map(space_at));
        let space = measuring.await.map_err(Error::internal)?;
        if let Some(space) = &space {
            self.report(space);
        }
        Ok(space)
    }

    /// Sets the metrics, and warns when the disk has just become nearly full.
    fn report(&self, space: &DiskSpace) {
        let has_refused = self.refused_at.lock().is_some_and(|time| time.elapsed() < REFUSAL_SHOWS_FOR);
        let is_nearly_full = has_refused || space.free < self.reserve_of(space);

        METRICS.disk_free.set(space.free.try_into().unwrap_or(i64::MAX));
        let was_nearly_full = METRICS.disk_nearly_full.set(is_nearly_full.into()) != 0;
        if is_nearly_full && !was_nearly_full {
            tracing::warn!(free_bytes = space.free, "the data folder's disk is nearly full");
        }
    }
}

#[cfg(unix)]
fn space_at(path: &Path) -> Option<DiskSpace> {
    let disk = rustix::fs::statvfs(path).ok()?;
    Some(DiskSpace {
        free: disk.f_bavail.saturating_mul(disk.f_frsize),
        size: disk.f_blocks.saturating_mul(disk.f_frsize),
    })
}

#[cfg(not(unix))]
fn space_at(_: &Path) -> Option<DiskSpace> {
    None
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stopped_upload_shows_although_its_room_is_free_again() {
        let folder = tempfile::tempdir().unwrap();
        let mut disk = Disk::new(folder.path(), Some(u64::MAX));
        assert!(disk.require_space_to_continue().await.is_err());

        disk.reserve = Some(0);

        disk.require_space_to_begin().await.unwrap();
        assert_eq!(METRICS.disk_nearly_full.get(), 1);
    }
}
