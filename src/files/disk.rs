//! The room on the disk that holds the data folder. Uploads leave a reserve of it to the database.

use crate::{
    metrics::METRICS,
    model::{Code, Error, Result},
};
use parking_lot::Mutex;
use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

const USUAL_RESERVE: u64 = 1 << 30;
/// Stopping an upload frees its bytes, so the free room alone would not show that uploads are being refused.
const REFUSAL_SHOWS_FOR: Duration = Duration::from_secs(60);

pub struct Disk {
    folder: PathBuf,
    /// `None` for 1 GiB, or a tenth of the disk if that is less.
    reserve: Option<u64>,
    refused_at: Mutex<Option<Instant>>,
}

/// In bytes.
struct DiskSpace {
    free: u64,
    size: u64,
}

impl Disk {
    pub fn new(data_dir: &Path, reserve: Option<u64>) -> Self {
        // The attachments may have a volume of their own.
        let folder = data_dir.join("attachments");
        Self { folder: std::path::absolute(&folder).unwrap_or(folder), reserve, refused_at: Mutex::default() }
    }

    pub async fn update_metrics(&self) -> Result<()> {
        self.measure().await.map(drop)
    }

    pub async fn require_room_to_begin(&self) -> Result<()> {
        self.require(|free, reserve| free >= reserve).await
    }

    /// Uploads that are under way may use half of the reserve.
    pub async fn require_room_to_go_on(&self) -> Result<()> {
        self.require(|free, reserve| free >= reserve / 2).await
    }

    async fn require(&self, is_enough: fn(u64, u64) -> bool) -> Result<()> {
        match self.measure().await? {
            Some(room) if !is_enough(room.free, self.reserve_of(&room)) => {
                *self.refused_at.lock() = Some(Instant::now());
                Err(Code::Unavailable.because("this node's disk is nearly full, so it takes no uploads"))
            }
            _ => Ok(()),
        }
    }

    fn reserve_of(&self, room: &DiskSpace) -> u64 {
        self.reserve.unwrap_or(USUAL_RESERVE.min(room.size / 10))
    }

    /// `None` if the system does not tell.
    async fn measure(&self) -> Result<Option<DiskSpace>> {
        let folder = self.folder.clone();
        // The folder is made at the first upload. On a network's disk, the call can take long.
        let measuring = tokio::task::spawn_blocking(move || folder.ancestors().find_map(room_at));
        let Some(room) = measuring.await.map_err(Error::internal)? else { return Ok(None) };
        let has_refused = self.refused_at.lock().is_some_and(|time| time.elapsed() < REFUSAL_SHOWS_FOR);
        let is_nearly_full = has_refused || room.free < self.reserve_of(&room);
        METRICS.disk_free.set(room.free.try_into().unwrap_or(i64::MAX));
        if METRICS.disk_nearly_full.set(is_nearly_full.into()) == 0 && is_nearly_full {
            tracing::warn!(free_bytes = room.free, "the data folder's disk is nearly full");
        }
        Ok(Some(room))
    }
}

#[cfg(unix)]
fn room_at(path: &Path) -> Option<DiskSpace> {
    let disk = rustix::fs::statvfs(path).ok()?;
    Some(DiskSpace {
        free: disk.f_bavail.saturating_mul(disk.f_frsize),
        size: disk.f_blocks.saturating_mul(disk.f_frsize),
    })
}

#[cfg(not(unix))]
fn room_at(_: &Path) -> Option<DiskSpace> {
    None
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stopped_upload_shows_although_its_room_is_free_again() {
        let folder = tempfile::tempdir().unwrap();
        let mut disk = Disk::new(folder.path(), Some(u64::MAX));
        assert!(disk.require_room_to_go_on().await.is_err());

        disk.reserve = Some(0);

        disk.require_room_to_begin().await.unwrap();
        assert_eq!(METRICS.disk_nearly_full.get(), 1);
    }
}
