//! Serving stored files.

use crate::{
    model::{Attachment, AttachmentId, Code, RateLimits, Result},
    service::node::{AnswerLease, Node},
};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use std::{net::IpAddr, ops::Range};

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
