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
            state.set_blocks(&row.get()?, &row.get()?, read_blocks(&mut row)?);
        }
        Ok(())
    }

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
        let pairs = |is_blocked: bool| {
            let changed = changes.blocks.iter().filter(move |pair| state.blocks.get(pair) == Some(&is_blocked));
            changed.map(|(blocker, blocked)| values![blocker, blocked])
        };
        self.upsert("blocks", PAIR, &[], pairs(true));
        self.delete("blocks", PAIR, pairs(false));
    }
}
