//! Serves the files that are attached to messages. A download needs no token: its link is signed and expires, and only
//! those who may read the message are given one.

use crate::{
    model::{Attachment, AttachmentId, Code, RateLimits, Result},
    service::node::{AnswerReservation, Node},
};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use std::{net::IpAddr, ops::Range};

/// Checks a link's expiry and signature, and returns the attachment that it names.
pub async fn find(node: &Node, id: AttachmentId, expires: i64, signature: &str) -> Result<Attachment> {
    if !node.store.keys().is_valid_link(id, expires, signature) {
        return Err(Code::Forbidden.because("this link is wrong or has expired; fetch its message again for a new one"));
    }
    let attachment = node.store.reader().await?.sent_attachment(id).await?;
    attachment.ok_or_else(|| Code::NotFound.because("no such attachment"))
}

/// Streams the file, or a `range` of its bytes. The memory for its buffer comes out of the share of the `client`'s
/// address, and `reservation` holds it until the answer is sent.
pub async fn read(
    node: &Node,
    attachment: &Attachment,
    range: Option<Range<u64>>,
    client: IpAddr,
    reservation: &AnswerReservation,
) -> Result<BoxStream<'static, Result<Bytes>>> {
    let ignores_timeouts = node.config.rate_limits == RateLimits::Off;
    let memory = node.capacity.answers.reserve_download(client, node.files.download_buffer(), ignores_timeouts).await?;
    reservation.keep(memory);
    node.files.read(attachment.id, range).await
}
