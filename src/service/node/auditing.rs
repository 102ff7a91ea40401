//! Writes entries to a tenant's audit trail, which records what its backend (the app's own server) does. The backend
//! may name an "operator", the person who is behind a call. Then routine actions and reads are recorded too.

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
        // The connection is taken outside the caller's limit on connections. The caller may be at that limit, and the
        // action may be done already, so its entry must not be refused.
        self.tenant.store.writer().await?.add_to_audit(self.tenant.key, &[entry]).await
    }

    /// Records `action` only if an operator is behind the call. It is for routine actions, which are worth
    /// recording when a person does them but not when the app does.
    pub(in crate::service) async fn audit_operator(
        &self,
        action: AuditAction,
        subject: impl ToString,
        detail: &str,
    ) -> Result<()> {
        if self.operator.is_some() { self.audit(action, subject, detail).await } else { Ok(()) }
    }

    /// Records that an operator read `conversation`. For a list or a search across conversations, that is `None`, and
    /// `what` describes the read.
    pub(in crate::service) async fn audit_read(&self, conversation: Option<ConversationId>, what: &str) -> Result<()> {
        // `ignores_timeouts` marks a socket, or a read that only completes another call, such as fetching the result of
        // a write. Neither is recorded.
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
