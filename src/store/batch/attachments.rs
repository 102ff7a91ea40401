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
        state.uploads.extend(self.uploads(&ids).await?.into_iter().map(|it| (it.attachment.id, Some(it))));
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn attachments(&mut self) {
        let sent = self.changes.sent_uploads.iter().map(|&id| values![id, None::<Timestamp>]);
        let dropped = self.changes.dropped_attachments.iter().map(|&id| values![id, Timestamp(0)]);
        self.update_by_id("attachments", "expires_at", sent.chain(dropped));
    }
}
