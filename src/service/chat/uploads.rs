//! Takes in a file that a message can then attach. The upload is recorded in the database before its first byte, so
//! that a timer can remove it if it is never finished or sent. The quotas are checked at the start and as the bytes
//! come, and decide for good once the size is known.

use super::{
    message_check::{Checker, Subject},
    upload_quotas::Quotas,
};
use crate::{
    files::Files,
    model::{Actor, Attachment, AttachmentId, Code, ConversationId, Error, Label, Result, Timestamp, Upload, limits},
    rules::MayUpload,
    service::node::{Caller, Node},
    store::{CompletedUpload, Uploaders},
};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, stream};
use std::{
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

/// An upload that takes longer is given up.
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(1800);
/// The free space on the disk is measured again after this many bytes, since other uploads fill it too.
const MEASURED_EVERY: usize = 1024 * 1024;
/// A user who has too many unsent uploads is told to retry after this long.
const RETRY_WHEN_TOO_MANY: Duration = Duration::from_secs(60);

pub struct NewFile {
    pub name: Label,
    pub content_type: Label,
    /// The size in bytes, if the client states it beforehand.
    pub size: Option<usize>,
}

pub async fn upload(
    node: Arc<Node>,
    caller: Caller,
    conversation: ConversationId,
    mut file: NewFile,
    chunks: impl Stream<Item = Result<Bytes>> + Send + Unpin + 'static,
) -> Result<Attachment> {
    let permission = MayUpload { conversation, name: file.name.clone() };
    caller.dry_run(&permission).await?;
    let stated_size = file.size.unwrap_or(0);
    check_size(&node, stated_size)?;
    if let Some(checker) = Checker::begin(&caller).await? {
        checker.check_label(Subject::FileName, Some(conversation), &mut file.name).await?;
    }

    let tenant_permits = caller.acquire(&caller.tenant.shares.uploads).await?;
    let node_permit = node.capacity.take_upload()?;
    if matches!(node.files, Files::Folder(..)) {
        node.disk.require_space_to_begin().await?;
    }

    let attachment = Attachment {
        id: AttachmentId::generate(),
        name: file.name,
        size: 0,
        content_type: file.content_type,
        url: None,
    };
    let expires_at = Timestamp::now().plus(2 * UPLOAD_TIMEOUT);
    let upload = Upload { attachment, conversation, uploader: caller.actor.user().cloned(), expires_at };

    // The file is stored by a task of its own, so that it cleans up even when the client hangs up.
    let storing = tokio::spawn(async move {
        let _tenant_permits = tenant_permits;
        let _node_permit = node_permit;
        let caller = caller.ignoring_timeouts();
        let quotas = begin(&caller, &upload, stated_size).await?;
        let incoming = IncomingFile { node: &node, caller: &caller, permission, quotas, began: Instant::now() };
        let size = incoming.store(upload.attachment.id, chunks).await?;
        Ok(Attachment { size, ..upload.attachment })
    });
    storing.await.map_err(Error::internal)?
}

fn check_size(node: &Node, size: usize) -> Result<()> {
    let limit = node.config.attachments.attachment_bytes;
    if size > limit {
        return Err(Code::TooLarge.because(format!("attachment: larger than {limit} bytes")));
    }
    Ok(())
}

/// Records the upload if the caller has room for it, and returns their quotas. From here on it counts among their
/// unsent uploads.
async fn begin(caller: &Caller, upload: &Upload, stated_size: usize) -> Result<Quotas> {
    let tenant = caller.tenant.key;
    let quotas = Quotas::read(&mut caller.reader().await?, caller, Timestamp::now().day()).await?;
    quotas.require_room(stated_size)?;

    let most_unsent = matches!(caller.actor, Actor::User(_)).then_some(limits::UNSENT_UPLOADS);
    let mut db = caller.parallel_writer().await?;
    db.lock_uploads(tenant, caller.actor.user().map_or(Uploaders::Everyone, Uploaders::User)).await?;
    if !db.begin_upload(tenant, upload, most_unsent).await? {
        let detail = format!("{} uploads are waiting to be sent", limits::UNSENT_UPLOADS);
        return Err(Code::RateLimited(RETRY_WHEN_TOO_MANY).because(detail));
    }
    db.commit().await?;
    Ok(quotas)
}

/// An upload that has been recorded, and whose bytes are coming in.
struct IncomingFile<'a> {
    node: &'a Node,
    caller: &'a Caller,
    /// A dry run of this command shows whether the caller may still upload to the conversation.
    permission: MayUpload,
    /// The quotas as they were at the start.
    quotas: Quotas,
    began: Instant,
}

impl IncomingFile<'_> {
    /// Stores the file and returns its size. After a failure it removes what was written.
    async fn store(&self, id: AttachmentId, chunks: impl Stream<Item = Result<Bytes>> + Unpin) -> Result<i64> {
        let stored = self.write(id, chunks).await;
        if stored.is_err() {
            self.caller.parallel_writer().await?.abandon_upload(id).await?;
            // The timer tries this too, but a caller could write many more files until then.
            _ = self.node.files.remove(id).await;
        }
        stored
    }

    /// Passes the chunks on to the file store. A check that fails ends their stream with its error.
    async fn write(&self, id: AttachmentId, chunks: impl Stream<Item = Result<Bytes>> + Unpin) -> Result<i64> {
        let checked_chunks = stream::try_unfold((chunks, 0), |(mut chunks, received)| async move {
            let Some(chunk) = chunks.try_next().await? else {
                // The caller may have been banned, or have left the conversation, during the upload.
                self.caller.check_admitted()?;
                self.caller.dry_run(&self.permission).await?;
                return Ok(None);
            };
            let size = received + chunk.len();
            self.check_progress(received, size).await?;
            Ok(Some((chunk, (chunks, size))))
        });

        let size = self.node.files.write(id, pin!(checked_chunks)).await?;
        self.complete(id, size).await?;
        Ok(size as i64)
    }

    async fn check_progress(&self, size_before: usize, size: usize) -> Result<()> {
        if self.began.elapsed() > UPLOAD_TIMEOUT {
            return Err(Error::invalid("attachment", "the upload took too long"));
        }
        check_size(self.node, size)?;
        self.quotas.require_room(size)?;

        let is_measurement_due = size / MEASURED_EVERY > size_before / MEASURED_EVERY;
        if is_measurement_due && matches!(self.node.files, Files::Folder(..)) {
            self.node.disk.require_space_to_continue().await?;
        }
        Ok(())
    }

    /// Records the file's size, and charges it to the quotas. Other uploads may have ended since this one began, so the
    /// quotas are read again under a lock.
    async fn complete(&self, id: AttachmentId, size: usize) -> Result<()> {
        let tenant = self.caller.tenant.key;
        let mut db = self.caller.parallel_writer().await?;
        db.lock_uploads(tenant, Quotas::shared_with(self.caller)).await?;
        let now = Timestamp::now();
        let quotas = Quotas::read(&mut db, self.caller, now.day()).await?;
        quotas.require_room(size)?;
        let expires_at = now.plus(self.node.config.attachments.upload_lifetime);
        let charged_user = if let Actor::User(user) = &self.caller.actor { Some(user) } else { None };
        let completed = CompletedUpload { id, size: size as i64, expires_at, charged_user, day: now.day() };
        if !db.complete_upload(tenant, completed).await? {
            return Err(Code::Unavailable.because("the upload was given up meanwhile"));
        }
        db.commit().await
    }
}
