//! Serving and removing stored files.

use crate::{
    model::{Attachment, AttachmentId, Code, RateLimits, Result, distinct},
    service::node::{AnswerLease, Node},
};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use std::{net::IpAddr, ops::Range};

const REMOVED_AT_ONCE: usize = 100;

/// The link is the credential: only members are given one.
pub async fn find(node: &Node, id: AttachmentId, expires: i64, signature: &str) -> Result<Attachment> {
    if !node.store.keys().is_good_link(id, expires, signature) {
        return Err(Code::Forbidden.because("this link is wrong or has expired; fetch its message again for a new one"));
    }
    node.store.reader().await?.sent_attachment(id).await?.ok_or_else(|| Code::NotFound.because("no such attachment"))
}

pub async fn read(
    node: &Node,
    attachment: &Attachment,
    range: Option<Range<u64>>,
    client: IpAddr,
    lease: &AnswerLease,
) -> Result<BoxStream<'static, Result<Bytes>>> {
    let is_patient = node.config.rate_limits == RateLimits::Off;
    lease.keep(node.capacity.answers.take_download(client, node.files.download_buffer(), is_patient).await?);
    node.files.read(attachment.id, range).await
}

/// Removes the files of deleted messages, and uploads that were never sent.
pub(in crate::service) async fn remove_expired(node: &Node) -> Result<()> {
    loop {
        let expired = node.store.watcher().await?.expired_attachments(REMOVED_AT_ONCE).await?;
        for tenant in distinct(expired.iter().map(|(tenant, _)| *tenant)) {
            let ids: Vec<_> = expired.iter().filter(|(of, _)| *of == tenant).map(|(_, id)| *id).collect();
            let condemned = node.store.writer().await?.condemn_attachments(tenant, &ids).await?;
            for &id in &condemned {
                node.files.remove(id).await?;
            }
            node.store.writer().await?.forget_attachments(tenant, &condemned).await?;
        }
        if expired.len() < REMOVED_AT_ONCE {
            return Ok(());
        }
    }
}
