//! The queries that read and tidy bans. A ban with no `ends_at` lasts until it is lifted, and one that has ended keeps
//! its row until a timer drops it. Bans are set and lifted by the writer, in `batch/bans.rs`.

use crate::{
    model::{Ban, Result, TenantKey, Timestamp, UserId},
    store::{
        Db,
        db::{Row, Sql, sql, values},
    },
};

/// The columns of a [`Ban`] that follow the user's id.
pub(in crate::store) const BAN: &str = "ends_at, reason, created_at";

/// Returns SQL for when a user's ban ends. It is [`Timestamp::MAX`] for a ban without an end, and null if they have
/// none.
pub(in crate::store) fn ban_end_column(tenant: &str, user: &str) -> String {
    let never = Timestamp::MAX.0;
    format!("(SELECT COALESCE(ends_at, {never}) FROM bans WHERE tenant = {tenant} AND user_id = {user})")
}

impl Db {
    /// Returns each banned user with the end of their ban, which is [`Timestamp::MAX`] if it has none.
    pub async fn ban_ends(&mut self, tenant: TenantKey) -> Result<Vec<(UserId, Timestamp)>> {
        let read = |row: &mut Row| Ok((row.get()?, row.nullable()?.unwrap_or(Timestamp::MAX)));
        self.all(sql("SELECT user_id, ends_at FROM bans WHERE tenant = $1", values![tenant]), read).await
    }

    /// Returns the user's ban, if one is in force.
    pub async fn ban(&mut self, tenant: TenantKey, user: &UserId) -> Result<Option<Ban>> {
        let mut query = in_force(tenant);
        query.and("user_id =", Some(user));
        self.optional(query, read_ban).await
    }

    /// Returns up to `limit` bans that are in force, in the order of the users' ids.
    pub async fn ban_page(&mut self, tenant: TenantKey, after: Option<&UserId>, limit: usize) -> Result<Vec<Ban>> {
        let mut query = in_force(tenant);
        query.and("user_id >", after);
        query.order_by("user_id", limit);
        self.all(query, read_ban).await
    }

    pub async fn has_ended_bans(&mut self) -> Result<bool> {
        let select = sql("SELECT tenant FROM bans WHERE ends_at <= $1 LIMIT 1", values![Timestamp::now()]);
        Ok(!self.rows(select).await?.is_empty())
    }

    pub async fn drop_ended_bans(&mut self) -> Result<()> {
        self.execute(sql("DELETE FROM bans WHERE ends_at <= $1", values![Timestamp::now()])).await
    }
}

/// Returns the query for the tenant's bans that have not ended, to which the caller can add conditions.
fn in_force(tenant: TenantKey) -> Sql {
    let select = format!("SELECT user_id, {BAN} FROM bans WHERE tenant = $1 AND COALESCE(ends_at > $2, TRUE)");
    sql(select, values![tenant, Timestamp::now()])
}

fn read_ban(row: &mut Row) -> Result<Ban> {
    Ok(Ban { user_id: row.get()?, until: row.nullable()?, reason: row.nullable()?, created_at: row.nullable()? })
}
