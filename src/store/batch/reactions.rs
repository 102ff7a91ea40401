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
    pub(super) async fn load_reactions(&mut self, keys: HashSet<ReactionKey>, state: &mut State) -> Result<()> {
        let select = "SELECT v.*, (SELECT created_at FROM reactions r
            WHERE r.message_id = v.message_id AND r.user_id = v.user_id AND r.emoji = v.emoji) FROM v";
        let query = sql(select, []).over(REACTION_KEY, keys.iter().map(reaction_values));
        let read = |row: &mut Row| {
            Ok((ReactionKey { message: row.get()?, user: row.get()?, emoji: row.get()? }, row.nullable()?))
        };
        state.reactions.extend(self.all(query, read).await?);
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn reactions(&mut self) {
        let Self { state, changes, .. } = *self;
        let made_at = |key| state.reactions.get(key).copied().flatten();
        let stripped: HashSet<_> = changes.stripped_of_reactions.iter().collect();
        let changed = || changes.reactions.iter().filter(|key| !stripped.contains(&key.message));
        let made = changed().filter_map(|key| Some(reaction_values(key).into_iter().chain(values![made_at(key)?])));
        self.upsert("reactions", REACTION_KEY, &["created_at"], made);
        self.delete("reactions", REACTION_KEY, changed().filter(|key| made_at(key).is_none()).map(reaction_values));
        self.strip("reactions", &changes.stripped_of_reactions);
    }
}
