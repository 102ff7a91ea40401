//! The entries of a tenant's audit trail, which records what its backend and its moderators have done: bans, erasures,
//! looks at conversations, changes of settings and the like.

use super::{AuditId, Label, Note, Timestamp, named::named_enum};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

named_enum!(AuditAction {
    UserBanned = "user.banned",
    UserUnbanned = "user.unbanned",
    UserErased = "user.erased",
    UserExported = "user.exported",
    ConversationRead = "conversation.read",
    ConversationChanged = "conversation.changed",
    ConversationDeleted = "conversation.deleted",
    MessageDeleted = "message.deleted",
    MemberChanged = "member.changed",
    ReportDecided = "report.decided",
    SettingsChanged = "settings.changed",
    CheckChanged = "check.changed",
    WebhookChanged = "webhook.changed",
    ProviderChanged = "provider.changed",
});

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AuditEntry {
    pub id: AuditId,
    pub at: Timestamp,
    pub action: AuditAction,
    /// The call's `X-Operator`.
    #[schema(required)]
    pub operator: Option<Label>,
    /// The id of what it was done to.
    #[schema(required)]
    pub subject: Option<Label>,
    #[schema(required)]
    pub detail: Option<Note>,
}
