use super::frames::{self, KnownMessages};
use crate::{
    fanout::Delivery,
    model::{Entry, Message, MessageId, Result, TenantKey},
    store::Db,
};
use std::sync::Arc;

/// The entries of a batch that a writer has just decided, with the messages as that batch left them.
pub struct NewEntries {
    entries: Vec<Entry>,
    messages: KnownMessages,
}

impl NewEntries {
    pub fn new(entries: Vec<Entry>, mut find: impl FnMut(MessageId) -> Option<Arc<Message>>) -> Self {
        let named = entries.iter().filter_map(|entry| frames::message_shown_by(&entry.event));
        let messages = named.filter_map(|id| Some((id, find(id)?))).collect();
        Self { entries, messages }
    }

    /// Whether a frame shows a conversation or a profile, which must be read from the database.
    pub fn need_rows(&self) -> bool {
        !frames::Shown::new(&self.entries, &self.messages).is_empty()
    }

    /// Fails if they need rows.
    pub fn encode(self) -> Result<Vec<Delivery>> {
        frames::encode_known(self.entries, &self.messages)
    }

    pub async fn read_and_encode(self, db: &mut Db, tenant: TenantKey) -> Result<Vec<Delivery>> {
        frames::encode(db, tenant, self.entries, &self.messages).await
    }

    #[cfg(test)]
    pub fn into_entries(self) -> Vec<Entry> {
        self.entries
    }
}
