//! Loads and saves single reactions for a writer's batch. Their counts are saved with the message.
//!
//! In the SQL, `v` is the table of the rows that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{
        Result,
        state::{ReactionKey, State},
    },
    store::{
        Db,
        db::{Row, sql, values},
        messages::reactions::{REACTION_KEY, reaction_values},
    },
};
use foldhash::HashSet;

impl Db {
    /// Loads when each of these reactions was made, which is `None` for one that does not exist.
    pub(super) async fn load_reactions(&mut self, keys: HashSet<ReactionKey>, state: &mut State) -> Result<()> {
        let select = "SELECT v.*, (
                SELECT created_at FROM reactions r
                WHERE r.message_id = v.message_id AND r.user_id = v.user_id AND r.emoji = v.emoji)
            FROM v";
        let query = sql(select, []).over(REACTION_KEY, keys.iter().map(reaction_values));
        let read = |row: &mut Row| {
            let key = ReactionKey { message: row.get()?, user: row.get()?, emoji: row.get()? };
            Ok((key, row.nullable()?))
        };
        state.reactions.extend(self.all(query, read).await?);
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn reactions(&mut self) {
        let Self { state, changes, .. } = *self;
        let made_at = |key| state.reactions.get(key).copied().flatten();
        // A deleted message loses all its reactions in one statement, so the single changes to them are left out.
        let stripped: HashSet<_> = changes.stripped_of_reactions.iter().collect();
        let changed = || changes.reactions.iter().filter(|key| !stripped.contains(&key.message));

        let added = changed().filter_map(|key| Some(reaction_values(key).into_iter().chain(values![made_at(key)?])));
        self.upsert("reactions", REACTION_KEY, &["created_at"], added);

        let removed = changed().filter(|key| made_at(key).is_none());
        self.delete("reactions", REACTION_KEY, removed.map(reaction_values));
        self.delete_by_message("reactions", &changes.stripped_of_reactions);
    }
}
