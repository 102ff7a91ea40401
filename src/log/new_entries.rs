//! Encodes the entries that a writer has just decided.
//!
//! The writer has their messages in memory, so most batches become frames without a read of the database.

use super::frames::{FrameEncoder, KnownMessages, NeededRows, conversations_of, message_shown_or_summarized_by};
use crate::{
    fanout::Delivery,
    model::{Entry, Message, MessageId, Result, TenantKey},
    store::Db,
};
use std::sync::Arc;

/// The entries of one batch, with their messages as that batch left them.
pub struct NewEntries {
    entries: Vec<Entry>,
    messages: KnownMessages,
}

impl NewEntries {
    pub fn new(entries: Vec<Entry>, mut find_message: impl FnMut(MessageId) -> Option<Arc<Message>>) -> Self {
        let named = entries.iter().filter_map(|entry| message_shown_or_summarized_by(&entry.event));
        let messages = named.filter_map(|id| Some((id, find_message(id)?))).collect();
        Self { entries, messages }
    }

    /// Tells whether a frame shows a conversation or a profile, which must be read from the database.
    pub fn need_rows(&self) -> bool {
        !self.needed_rows().is_empty()
    }

    fn needed_rows(&self) -> NeededRows {
        NeededRows::new(&self.entries, &self.messages, true)
    }

    /// Encodes the entries from memory. It fails if they [need rows](Self::need_rows).
    pub fn encode(self) -> Result<Vec<Delivery>> {
        FrameEncoder::new(&self.messages).encode_all(self.entries)
    }

    pub async fn read_and_encode(self, db: &mut Db, tenant: TenantKey) -> Result<Vec<Delivery>> {
        let mut encoder = FrameEncoder::load(db, tenant, self.needed_rows(), &self.messages).await?;
        // These entries are new, so only a missing row is a reason to ask whether their conversation was deleted.
        let incomplete = self.entries.iter().filter(|entry| encoder.lacks_row(&entry.event));
        let in_doubt = conversations_of(incomplete);
        encoder.deleted = db.deleted_among(&in_doubt).await?;
        encoder.encode_all(self.entries)
    }

    #[cfg(test)]
    pub fn into_entries(self) -> Vec<Entry> {
        self.entries
    }
}
