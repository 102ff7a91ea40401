//! Writes entries to a tenant's audit trail, which records what its backend does. An operator is a person whom the
//! backend names as the one behind a call, and more is recorded of their calls.

use super::Caller;
use crate::model::{AuditAction, AuditEntry, AuditId, ConversationId, Label, Note, Result, Timestamp};

impl Caller {
    /// Records that the caller did `action`. An empty `subject` or `detail` is stored as none.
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
            subject: Some(Label::trusted(&subject.to_string())).filter(|subject| !subject.is_empty()),
            detail: Some(Note::trusted(detail)).filter(|detail| !detail.is_empty()),
        };
        // This does not wait for the caller's share of connections. The caller may be holding it for a read, and the
        // action may be done already, so its entry must not be refused.
        self.tenant.store.writer().await?.add_to_audit(self.tenant.key, &[entry]).await
    }

    /// Records `action` only if an operator is behind the call. It is for what apps do all day, and what is worth
    /// noting only when a person does it.
    pub(in crate::service) async fn audit_operator(
        &self,
        action: AuditAction,
        subject: impl ToString,
        detail: &str,
    ) -> Result<()> {
        if self.operator.is_some() { self.audit(action, subject, detail).await } else { Ok(()) }
    }

    /// Records that an operator read `conversation`. Without one, `what` names a list or a search that shows the
    /// messages of several.
    pub(in crate::service) async fn audit_read(&self, conversation: Option<ConversationId>, what: &str) -> Result<()> {
        // A caller who ignores timeouts is a socket, or is reading on behalf of a call that has already begun.
        if self.operator.is_none() || self.ignores_timeouts {
            return Ok(());
        }

        let subject = conversation.map(|id| id.to_string()).unwrap_or_default();
        let detail = match self.actor.user() {
            Some(user) => format!("{what} as {user}"),
            None => what.to_owned(),
        };
        self.audit(AuditAction::ConversationRead, subject, detail.trim_start()).await
    }
}
