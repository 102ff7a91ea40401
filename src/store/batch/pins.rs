//! Loads how many messages are pinned in a conversation, and saves the pins that a writer's batch added or removed.
//!
//! In the SQL, `v` is the table of the rows that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{ConversationId, Result, state::State},
    store::{
        Db,
        db::{sql, values},
    },
};
use foldhash::HashSet;

impl Db {
    pub(super) async fn load_pins(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        let select = "SELECT v.id, (SELECT count(*) FROM pins WHERE conversation_id = v.id) FROM v";
        let query = sql(select, []).over("id", ids.into_iter().map(|id| values![id]));
        state.pins.extend(self.all(query, |row| Ok((row.get()?, row.get::<i64>()?))).await?);
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn pins(&mut self) {
        const KEY: &str = "conversation_id, message_id";
        let Self { state, changes, .. } = *self;
        let rows_where_pinned = |is_pinned: bool| {
            let changed = changes.pins.iter().filter_map(|&id| state.message(id));
            let matching = changed.filter(move |message| message.pinned_at.is_some() == is_pinned);
            matching.map(|message| values![message.conversation_id, message.id])
        };
        self.upsert("pins", KEY, &[], rows_where_pinned(true));
        self.delete("pins", KEY, rows_where_pinned(false));
    }
}
