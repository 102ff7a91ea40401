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

/// A file that is complete, and not yet sent.
#[derive(Debug, Clone)]
pub struct Upload {
    pub attachment: Attachment,
    pub conversation: ConversationId,
    pub uploader: Option<UserId>,
    pub expires_at: Timestamp,
}
