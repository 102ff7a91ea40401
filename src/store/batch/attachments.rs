//! Loads the uploads that a writer's batch wants to attach to messages, and saves what became of attachments.
//!
//! In the loaded `state`, `None` marks what was looked for and does not exist.

use super::statements::Statements;
use crate::{
    model::{AttachmentId, Result, Timestamp, state::State},
    store::{Db, db::values},
};
use foldhash::HashSet;

impl Db {
    pub(super) async fn load_uploads(&mut self, ids: HashSet<AttachmentId>, state: &mut State) -> Result<()> {
        let ids = Vec::from_iter(ids);
        state.uploads.extend(ids.iter().map(|&id| (id, None)));
        for upload in self.uploads(&ids).await? {
            state.uploads.insert(upload.attachment.id, Some(upload));
        }
        Ok(())
    }
}

impl Statements<'_> {
    /// Sets when files expire: never for one that was sent, and at once for one that was dropped, which a timer then
    /// removes.
    pub(super) fn attachments(&mut self) {
        let sent = self.changes.sent_uploads.iter().map(|&id| values![id, None::<Timestamp>]);
        let dropped = self.changes.dropped_attachments.iter().map(|&id| values![id, Timestamp(0)]);
        self.update_by_id("attachments", "expires_at", sent.chain(dropped));
    }
}
