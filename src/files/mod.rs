//! Where attachments' bytes are kept: the data folder, or an S3-compatible bucket.

mod disk;

pub use disk::Disk;

use crate::model::{AttachmentId, Code, Error, Result};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
use object_store::{GetOptions, ObjectStore, ObjectStoreExt, buffered::BufWriter, local::LocalFileSystem, path::Path};
use std::{ops::Range, path::PathBuf, sync::Arc};
use tokio::{io::AsyncWriteExt, sync::OnceCell};

/// How much of an upload is gathered before it is passed on. S3 takes no smaller parts.
const FOLDER_PART: usize = 256 * 1024;
const BUCKET_PART: usize = 5 * 1024 * 1024;

pub enum Files {
    /// Made at first use, so that a node without attachments can run on a read-only disk.
    Folder(PathBuf, OnceCell<Arc<dyn ObjectStore>>),
    Bucket(Arc<dyn ObjectStore>),
}

impl Files {
    /// Stores the chunks as they come, and gives their size. After an error, nothing is left of them.
    pub async fn write(
        &self,
        id: AttachmentId,
        mut chunks: impl Stream<Item = Result<Bytes>> + Unpin,
    ) -> Result<usize> {
        let part = if matches!(self, Self::Bucket(_)) { BUCKET_PART } else { FOLDER_PART };
        let mut writer = BufWriter::with_capacity(self.store().await?.clone(), path(id), part).with_max_concurrency(1);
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
        writer.shutdown().await.map(|()| size).map_err(unavailable)
    }

    /// `range` must lie within the file; `None` is all of it.
    pub async fn read(&self, id: AttachmentId, range: Option<Range<u64>>) -> Result<BoxStream<'static, Result<Bytes>>> {
        match self.store().await?.get_opts(&path(id), GetOptions::new().with_range(range)).await {
            Ok(file) => Ok(file.into_stream().map_err(unavailable).boxed()),
            Err(object_store::Error::NotFound { .. }) => {
                Err(Code::NotFound.because("the attachment's file is missing"))
            }
            Err(error) => Err(unavailable(error)),
        }
    }

    /// The most memory that a download holds while its client is slow.
    pub fn download_buffer(&self) -> usize {
        if matches!(self, Self::Bucket(_)) { 512 * 1024 } else { 128 * 1024 }
    }

    pub async fn remove(&self, id: AttachmentId) -> Result<()> {
        if let Self::Folder(folder, _) = self {
            // What an upload leaves when its node is killed.
            _ = tokio::fs::remove_file(folder.join(format!("{}#1", path(id)))).await;
        }
        match self.store().await?.delete(&path(id)).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(unavailable(error)),
        }
    }

    /// Asks a bucket for a file that it lacks. Without the right to list, S3 refuses that even to good keys.
    pub async fn warn_if_misconfigured(&self) {
        use object_store::Error::{NotFound, PermissionDenied};
        let Self::Bucket(store) = self else { return };
        if let Err(error) = store.head(&path(AttachmentId(uuid::Uuid::nil()))).await
            && !matches!(error, NotFound { .. } | PermissionDenied { .. })
        {
            tracing::warn!(%error, "the bucket does not answer; check TIDINGS_S3_ENDPOINT, TIDINGS_S3_REGION and TIDINGS_S3_VIRTUAL_HOSTED");
        }
    }

    async fn store(&self) -> Result<&Arc<dyn ObjectStore>> {
        let (folder, store) = match self {
            Self::Bucket(store) => return Ok(store),
            Self::Folder(folder, store) => (folder, store),
        };
        let open = async || {
            tokio::fs::create_dir_all(folder).await.map_err(unavailable)?;
            Ok(Arc::new(LocalFileSystem::new_with_prefix(folder).map_err(unavailable)?.with_fsync(true))
                as Arc<dyn ObjectStore>)
        };
        store.get_or_try_init(open).await
    }
}

/// The id's last two digits spread the files over 256 folders.
fn path(id: AttachmentId) -> Path {
    Path::from(format!("attachments/{:02x}/{id}", id.0.as_bytes()[15]))
}

fn unavailable(error: impl std::fmt::Display) -> Error {
    tracing::warn!(%error, "the attachment store failed");
    Code::Unavailable.because("the attachment store cannot be reached, or is full")
}
