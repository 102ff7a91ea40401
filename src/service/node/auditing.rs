//! Noting what the backend does in the audit trail.

use super::Caller;
use crate::model::{AuditAction, AuditEntry, AuditId, ConversationId, Label, Note, Result, Timestamp};

impl Caller {
    /// An empty `subject` or `detail` is none.
    pub(in crate::service) async fn audit(
        &self,
        action: AuditAction,
        subject: impl ToString,
        detail: &str,
    ) -> Result<()> {
        let entry = AuditEntry {
            id: AuditId::generate(),
            at: Timestamp::now(),
            action,
            operator: self.operator.clone(),
            subject: Some(Label::trusted(&subject.to_string())).filter(|it| !it.is_empty()),
            detail: Some(Note::trusted(detail)).filter(|it| !it.is_empty()),
        };
        // It takes no turn: the caller may hold one for reading, and the deed may be done already.
        self.tenant.store.writer().await?.add_to_audit(self.tenant.key, &[entry]).await
    }

    /// For what apps do all day, and is worth noting only of a person.
    pub(in crate::service) async fn audit_operator(
        &self,
        action: AuditAction,
        subject: impl ToString,
        detail: &str,
    ) -> Result<()> {
        if self.operator.is_some() { self.audit(action, subject, detail).await } else { Ok(()) }
    }

    /// Without a conversation, it is a list or a search that shows messages of several.
    pub(in crate::service) async fn audit_read(&self, conversation: Option<ConversationId>, what: &str) -> Result<()> {
        if self.operator.is_none() || self.is_patient {
            return Ok(());
        }
        let detail = self.actor.user().map_or(what.into(), |user| format!("{what} as {user}"));
        self.audit(
            AuditAction::ConversationRead,
            conversation.map(|id| id.to_string()).unwrap_or_default(),
            detail.trim_start(),
        )
        .await
    }
}
