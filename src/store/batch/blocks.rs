//! Loads who blocks whom, and saves the blocks that a writer's batch added or removed.
//!
//! In the SQL, `v` is the table of the rows that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{Result, TenantKey, UserId, state::State},
    store::{
        Db,
        db::{sql, values},
        people::users::{block_columns, read_blocks},
    },
};
use foldhash::HashSet;

impl Db {
    /// Loads for each pair whether either blocks the other.
    pub(super) async fn load_blocks(
        &mut self,
        tenant: TenantKey,
        pairs: HashSet<(UserId, UserId)>,
        state: &mut State,
    ) -> Result<()> {
        let select = format!("SELECT v.user_id, v.other_id, {} FROM v", block_columns("$1", "v.user_id", "v.other_id"));
        let query = sql(select, values![tenant])
            .over("user_id, other_id", pairs.iter().map(|(user, other)| values![user, other]));
        for mut row in self.rows(query).await? {
            let user = row.get()?;
            let other = row.get()?;
            state.set_blocks(&user, &other, read_blocks(&mut row)?);
        }
        Ok(())
    }

    /// Loads how many users each of `users` blocks.
    pub(super) async fn load_block_counts(
        &mut self,
        tenant: TenantKey,
        users: HashSet<UserId>,
        state: &mut State,
    ) -> Result<()> {
        let select = "SELECT v.id, (SELECT count(*) FROM blocks WHERE tenant = $1 AND blocker_id = v.id) FROM v";
        let query = sql(select, values![tenant]).over("id", users.iter().map(|user| values![user]));
        state.block_counts.extend(self.all(query, |row| Ok((row.get()?, row.get::<i64>()?))).await?);
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn blocks(&mut self) {
        const PAIR: &str = "blocker_id, blocked_id";
        let Self { state, changes, .. } = *self;
        let rows_where_blocked = |is_blocked: bool| {
            let changed = changes.blocks.iter().filter(move |pair| state.blocks.get(pair) == Some(&is_blocked));
            changed.map(|(blocker, blocked)| values![blocker, blocked])
        };
        self.upsert("blocks", PAIR, &[], rows_where_blocked(true));
        self.delete("blocks", PAIR, rows_where_blocked(false));
    }
}
