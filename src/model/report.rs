//! A user's report of a message or of another user. [`NewReport`] is what the user sends, and [`Report`] is what
//! moderators read, and then resolve or dismiss.

use super::{ConversationId, GivenUserId, MessageId, Note, ReportId, Timestamp, UserId, named::named_enum};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

named_enum!(ReportState { Open = "open", Resolved = "resolved", Dismissed = "dismissed" });

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub id: ReportId,
    /// Null once they are erased, and so is their reason.
    #[schema(required)]
    pub reporter_id: Option<UserId>,
    /// Who is reported, or who sent the message. Null for a message of the backend.
    #[schema(required)]
    pub user_id: Option<UserId>,
    #[schema(required)]
    pub conversation_id: Option<ConversationId>,
    #[schema(required)]
    pub message_id: Option<MessageId>,
    /// When that message was sent.
    #[schema(required)]
    pub sent_at: Option<Timestamp>,
    /// Its text when it was reported. Erasure and retention remove it.
    #[schema(required)]
    pub body: Option<String>,
    #[schema(required)]
    pub reason: Option<Note>,
    pub state: ReportState,
    pub created_at: Timestamp,
    #[schema(required)]
    pub decided_at: Option<Timestamp>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewReport {
    /// Give this or `userId`.
    pub message_id: Option<MessageId>,
    #[schema(value_type = Option<GivenUserId>)]
    pub user_id: Option<UserId>,
    pub reason: Note,
}
