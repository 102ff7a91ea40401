//! Stores, reads and removes the bytes of attachments, in the data folder or in an S3-compatible bucket. Their names
//! and sizes are in the database. Files are streamed in both directions, so a large one is never held in memory.

mod disk;

pub use disk::Disk;

use crate::model::{AttachmentId, Code, Error, Result};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
use object_store::{GetOptions, ObjectStore, ObjectStoreExt, buffered::BufWriter, local::LocalFileSystem, path::Path};
use std::{ops::Range, path::PathBuf, sync::Arc};
use tokio::{io::AsyncWriteExt, sync::OnceCell};

/// How much of an upload is gathered before it is written to the folder.
const FOLDER_PART_BYTES: usize = 256 * 1024;
/// How much of an upload is gathered before it is sent to a bucket. S3 takes no smaller parts.
const BUCKET_PART_BYTES: usize = 5 * 1024 * 1024;
/// The most memory that a download from the folder holds while its client is slow.
const FOLDER_DOWNLOAD_BYTES: usize = 128 * 1024;
/// The most memory that a download from a bucket holds while its client is slow.
const BUCKET_DOWNLOAD_BYTES: usize = 512 * 1024;

/// The place where a node keeps attachments.
pub enum Files {
    /// The folder is made at first use, so that a node without attachments can run on a read-only disk.
    Folder(PathBuf, OnceCell<Arc<dyn ObjectStore>>),
    Bucket(Arc<dyn ObjectStore>),
}

impl Files {
    /// Stores the chunks as they come, and returns their size. After an error, nothing is left of them.
    pub async fn write(
        &self,
        id: AttachmentId,
        mut chunks: impl Stream<Item = Result<Bytes>> + Unpin,
    ) -> Result<usize> {
        let part_bytes = if matches!(self, Self::Bucket(_)) { BUCKET_PART_BYTES } else { FOLDER_PART_BYTES };
        let store = self.store().await?.clone();
        let mut writer = BufWriter::with_capacity(store, object_path(id), part_bytes).with_max_concurrency(1);

        let mut size = 0;
        let copying = async {
            while let Some(chunk) = chunks.try_next().await? {
                size += chunk.len();
                writer.put(chunk).await.map_err(unavailable)?;
            }
            Ok(())
        };
        if let Err(error) = copying.await {
            _ = writer.abort().await;
            return Err(error);
        }

        writer.shutdown().await.map_err(unavailable)?;
        Ok(size)
    }

    /// Streams the bytes in `range`, which must lie within the file, or all of them for `None`.
    pub async fn read(&self, id: AttachmentId, range: Option<Range<u64>>) -> Result<BoxStream<'static, Result<Bytes>>> {
        let options = GetOptions::new().with_range(range);
        match self.store().await?.get_opts(&object_path(id), options).await {
            Ok(file) => Ok(file.into_stream().map_err(unavailable).boxed()),
            Err(object_store::Error::NotFound { .. }) => {
                Err(Code::NotFound.because("the attachment's file is missing"))
            }
            Err(error) => Err(unavailable(error)),
        }
    }

    /// Returns how many bytes of memory to reserve for one download.
    pub fn download_buffer(&self) -> usize {
        if matches!(self, Self::Bucket(_)) { BUCKET_DOWNLOAD_BYTES } else { FOLDER_DOWNLOAD_BYTES }
    }

    /// Removes an attachment's file. One that is missing already is no error.
    pub async fn remove(&self, id: AttachmentId) -> Result<()> {
        if let Self::Folder(folder, _) = self {
            // `object_store` writes an upload under this temporary name first. That file stays behind if the node is
            // killed meanwhile.
            _ = tokio::fs::remove_file(folder.join(format!("{}#1", object_path(id)))).await;
        }
        match self.store().await?.delete(&object_path(id)).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(unavailable(error)),
        }
    }

    /// Tests a bucket's settings by asking for a file that does not exist. "Permission denied" passes too, since S3
    /// gives that answer for a missing file if the credentials may not list the bucket.
    pub async fn warn_if_misconfigured(&self) {
        use object_store::Error::{NotFound, PermissionDenied};
        let Self::Bucket(store) = self else { return };
        let missing_file = object_path(AttachmentId(uuid::Uuid::nil()));
        if let Err(error) = store.head(&missing_file).await
            && !matches!(error, NotFound { .. } | PermissionDenied { .. })
        {
            tracing::warn!(%error, "the bucket does not answer; check TIDINGS_S3_ENDPOINT, TIDINGS_S3_REGION and TIDINGS_S3_VIRTUAL_HOSTED");
        }
    }

    async fn store(&self) -> Result<&Arc<dyn ObjectStore>> {
        match self {
            Self::Bucket(store) => Ok(store),
            Self::Folder(folder, store) => store.get_or_try_init(|| open_folder(folder)).await,
        }
    }
}

async fn open_folder(folder: &std::path::Path) -> Result<Arc<dyn ObjectStore>> {
    tokio::fs::create_dir_all(folder).await.map_err(unavailable)?;
    let store = LocalFileSystem::new_with_prefix(folder).map_err(unavailable)?;
    Ok(Arc::new(store.with_fsync(true)))
}

/// Returns where an attachment is kept. The last of the id's 16 bytes spreads the files over 256 folders.
fn object_path(id: AttachmentId) -> Path {
    Path::from(format!("attachments/{:02x}/{id}", id.0.as_bytes()[15]))
}

fn unavailable(error: impl std::fmt::Display) -> Error {
    tracing::warn!(%error, "the attachment store failed");
    Code::Unavailable.because("the attachment store cannot be reached, or is full")
}
