//! Loads when users' bans end, and saves the bans that a writer's batch set or lifted.
//!
//! In the SQL, `v` is the table of the rows that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{Result, TenantKey, Timestamp, UserId, state::State},
    store::{
        Db,
        db::{Row, sql, values},
        people::bans::{BAN, ban_end_column},
    },
};
use foldhash::HashSet;

impl Db {
    /// Loads the bans of those `users` that `state` does not know yet. Loading a membership brings its user's ban
    /// along, so most are known by now.
    pub(super) async fn load_bans(
        &mut self,
        tenant: TenantKey,
        users: HashSet<UserId>,
        state: &mut State,
    ) -> Result<()> {
        let unknown = users.iter().filter(|user| !state.bans.contains_key(*user));
        let select = format!("SELECT v.user_id, {} FROM v", ban_end_column("$1", "v.user_id"));
        let query = sql(select, values![tenant]).over("user_id", unknown.map(|user| values![user]));
        let read = |row: &mut Row| Ok((row.get()?, row.nullable::<Timestamp>()?));
        state.bans.extend(self.all(query, read).await?);
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn bans(&mut self) {
        let bans = &self.changes.bans;
        let imposed = bans.values().flatten();
        let rows = imposed.map(|ban| values![&ban.user_id, ban.until, ban.reason.as_ref(), ban.created_at]);
        self.upsert("bans", "user_id", &[BAN], rows);

        let lifted = bans.iter().filter(|(_, ban)| ban.is_none());
        self.delete("bans", "user_id", lifted.map(|(user, _)| values![user]));
    }
}
