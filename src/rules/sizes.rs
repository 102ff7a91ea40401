//! Rough sizes of commands, in bytes of memory and in rows touched. The writer uses them to bound its queue and its
//! batches, so they need only be of the right order.

use crate::model::{Metadata, UserId};
use std::ops::Deref;

/// The bytes of a queued command, apart from any long text or list in it.
pub(super) const COMMAND_BYTES: usize = 1024;
/// The bytes of a command that carries a message, apart from its body, metadata, mentions and attachments.
const MESSAGE_BYTES: usize = 384;
/// The bytes that each attachment adds to a message.
pub(super) const ATTACHMENT_BYTES: usize = 512;
/// The bytes that a string in a list takes beyond its text.
const LIST_ITEM_BYTES: usize = 32;

/// The rows that a command counts for if its event carries a stored message. That message may be large, so a batch
/// takes few such commands.
pub(super) const STORED_MESSAGE_ROWS: usize = 16;

pub(super) fn list_bytes<T: Deref<Target = str>>(items: &[T]) -> usize {
    items.iter().map(|item| LIST_ITEM_BYTES + item.len()).sum()
}

pub(super) fn message_bytes(body: Option<&str>, metadata: Option<&Metadata>, mentions: &[UserId]) -> usize {
    MESSAGE_BYTES + body.map_or(0, str::len) + metadata.map_or(0, Metadata::json_bytes) + list_bytes(mentions)
}
