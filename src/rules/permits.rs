//! The checks for typing and uploading, which the writer does not store.
//!
//! They have the form of commands so that they can share the rules for sending. The service runs them against the
//! loaded rows, and saves nothing.

use super::{Command, Draft, Wants};
use crate::model::{Actor, ConversationId, Label, Result};

/// Checks that the actor may show the other members that they are typing.
pub struct MayType(pub ConversationId);

impl Command for MayType {
    /// The number of members, since typing is not shown in a large group.
    type Output = i64;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.conversation(self.0, actor.user());
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<i64> {
        let access = draft.access(self.0, actor)?;
        access.require_may_post()?;
        Ok(access.conversation.tally.member_count)
    }
}

/// Checks that the actor may upload a file of this name to the conversation.
pub struct MayUpload {
    pub conversation: ConversationId,
    pub name: Label,
}

impl Command for MayUpload {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.conversation_for(self.conversation, actor);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        draft.access_allowing_viewers(self.conversation, actor)?.require_may_post()?;
        draft.policy.require_may_send(actor)?;
        actor.require_backend_unless(draft.policy.clients_upload_files, "upload files here")?;
        draft.policy.require_no_blocked_words(actor, "name", Some(&self.name))
    }
}
