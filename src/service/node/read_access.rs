//! Checks a caller's right to read a conversation, and audits the read.

use super::Caller;
use crate::{
    model::{ConversationId, Result},
    store::{Db, ReadsAs},
};

impl Caller {
    /// Passes members and the backend. It guards what viewers must not see, such as who else is there.
    pub(in crate::service) async fn require_access(&self, db: &mut Db, conversation: ConversationId) -> Result<()> {
        db.require_access(self.tenant.key, conversation, self.actor.user()).await?;
        self.audit_read(Some(conversation), "").await
    }

    /// Also passes the viewers of an open group. It guards the messages.
    pub(in crate::service) async fn require_readable(
        &self,
        db: &mut Db,
        conversation: ConversationId,
    ) -> Result<ReadsAs> {
        let reads_as = db.require_readable(self.tenant.key, conversation, self.actor.user()).await?;
        self.audit_read(Some(conversation), "").await?;
        Ok(reads_as)
    }
}
