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
    /// A seat brings its user's ban along, so most of these are known by now.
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
        let set = bans.values().flatten().map(|it| values![&it.user_id, it.until, it.reason.as_ref(), it.created_at]);
        self.upsert("bans", "user_id", &[BAN], set);
        self.delete("bans", "user_id", bans.iter().filter(|(_, ban)| ban.is_none()).map(|(user, _)| values![user]));
    }
}
