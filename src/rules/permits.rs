//! The rules for what is not written by a command. These are only ever rehearsed.

use super::{Command, Draft, Wants};
use crate::model::{Actor, ConversationId, Label, Result};

pub struct MayType(pub ConversationId);

impl Command for MayType {
    /// The number of members.
    type Output = i64;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.0, actor.user());
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<i64> {
        let access = draft.access(self.0, actor)?;
        access.require_may_post().map(|()| access.room.tally.member_count)
    }
}

pub struct MayUpload {
    pub conversation: ConversationId,
    pub name: Label,
}

impl Command for MayUpload {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.conversation, actor.user());
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        draft.access(self.conversation, actor)?.require_may_post()?;
        draft.terms.require_may_send(actor)?;
        actor.require_backend_unless(draft.terms.clients_upload_files, "upload files here")?;
        draft.terms.require_clean(actor, "name", Some(&self.name))
    }
}
