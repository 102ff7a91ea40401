//! The files in messages. A file is first uploaded to a conversation, and becomes an attachment when a message names
//! it. These types describe the file, and do not hold its bytes.

use super::{AttachmentId, ConversationId, Label, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Attachment {
    pub id: AttachmentId,
    pub name: Label,
    /// In bytes.
    pub size: i64,
    pub content_type: Label,
    /// In a message: a signed, expiring path that needs no credential.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
}

/// A file that has been uploaded and not yet sent. Only its uploader may send it, and only to `conversation`.
#[derive(Debug, Clone)]
pub struct Upload {
    pub attachment: Attachment,
    pub conversation: ConversationId,
    /// The user who uploaded it, or `None` for the backend acting as itself.
    pub uploader: Option<UserId>,
    /// When the file is deleted if no message has taken it.
    pub expires_at: Timestamp,
}
