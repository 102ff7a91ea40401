use super::{
    Db,
    columns::of,
    db::{Row, sql, values},
};
use crate::model::{state::Account, *};

pub(super) const PROFILE: &str = "username, display_name, avatar_url, email";

/// The columns that [`read_user`] reads, from the table `u`.
pub(super) fn user_columns() -> String {
    format!("u.id, u.number, {}", of("u", PROFILE))
}

pub(super) fn read_user(row: &mut Row) -> Result<User> {
    let (id, number) = (row.get()?, row.get()?);
    Ok(User { number, ..User::new(id, read_profile(row)?) })
}

fn read_profile(row: &mut Row) -> Result<Profile> {
    Ok(Profile {
        username: row.nullable()?,
        display_name: row.nullable()?,
        avatar_url: row.nullable()?,
        email: row.nullable()?,
    })
}

/// Two columns for [`read_blocks`].
pub(super) fn block_columns(tenant: &str, user: &str, other: &str) -> String {
    let blocks = |from: &str, to: &str| {
        format!(
            "(SELECT TRUE FROM blocks b WHERE b.tenant = {tenant} AND b.blocker_id = {from} AND b.blocked_id = {to})"
        )
    };
    format!("{}, {}", blocks(user, other), blocks(other, user))
}

pub(super) fn read_blocks(row: &mut Row) -> Result<Blocks> {
    Ok(Blocks { is_blocked: row.nullable()?.unwrap_or(false), is_blocked_by: row.nullable()?.unwrap_or(false) })
}

impl Db {
    /// Those of `ids` who have a row, with their email.
    pub async fn users(&mut self, tenant: TenantKey, ids: &[UserId]) -> Result<Vec<User>> {
        let select = format!("SELECT {} FROM v CROSS JOIN users u ON (u.tenant = $1 AND u.id = v.id)", user_columns());
        self.all(sql(select, values![tenant]).over("id", ids.iter().map(|id| values![id])), read_user).await
    }

    pub async fn accounts(&mut self, tenant: TenantKey, ids: &[UserId]) -> Result<Vec<(UserId, Account)>> {
        let select =
            format!("SELECT u.id, {PROFILE}, claims_hash FROM v CROSS JOIN users u ON (u.tenant = $1 AND u.id = v.id)");
        let query = sql(select, values![tenant]).over("id", ids.iter().map(|id| values![id]));
        self.all(query, |row| Ok((row.get()?, Account { profile: read_profile(row)?, claims_hash: row.nullable()? })))
            .await
    }

    /// Whom `user` blocks, in the order of their ids.
    pub async fn blocked_users(
        &mut self,
        tenant: TenantKey,
        user: &UserId,
        after: Option<&UserId>,
        limit: usize,
    ) -> Result<Vec<User>> {
        let select = format!(
            "SELECT {} FROM blocks b CROSS JOIN users u ON (u.tenant = $1 AND u.id = b.blocked_id)
             WHERE b.tenant = $1 AND b.blocker_id = $2 AND b.blocked_id > $3
             ORDER BY b.blocked_id LIMIT $4",
            user_columns()
        );
        self.all(sql(select, values![tenant, user, after.map_or("", |id| id), limit]), read_user).await
    }
}
