//! Finding users by the start of an id, a name or an email.

use super::users::{read_user, user_columns};
use crate::{
    model::{Profile, Result, TenantKey, User, UserId, distinct},
    search::name_key,
    store::{
        Db,
        db::{Row, sql, values},
    },
};

/// A place in the list of names.
pub type NameKey = (String, UserId);

/// What a user is found by.
pub(in crate::store) fn names_of(id: &UserId, profile: &Profile) -> Vec<String> {
    let names = [&profile.username, &profile.display_name, &profile.email].into_iter().flatten();
    distinct(names.map(|name| &**name).chain([&**id]).map(name_key))
}

impl Db {
    /// In the order of each one's first name that begins so, with that name.
    pub async fn users_named(
        &mut self,
        tenant: TenantKey,
        start: &str,
        after: Option<NameKey>,
        limit: usize,
    ) -> Result<Vec<(String, User)>> {
        let user = user_columns();
        let join_users = self.dialect().cross_lookup("users u", "u.tenant = n.tenant AND u.id = n.user_id");
        let select = format!(
            "SELECT n.name, {user}
             FROM (
                 SELECT * FROM user_names n
                 WHERE tenant = $1 AND (name, user_id) > ($4, $5) AND name < $3
                     AND name = (
                         SELECT min(name || '') FROM user_names
                         WHERE user_id = n.user_id AND tenant + 0 = $1 AND name || '' >= $2)
                 ORDER BY name, user_id LIMIT $6
             ) n {join_users}
             ORDER BY n.name, n.user_id"
        );
        let start = name_key(start);
        let (name, user) = after.as_ref().map_or((&*start, ""), |(name, user)| (name.as_str().max(&start), user));
        let arguments = values![tenant, &*start, format!("{start}{}", char::MAX), name, user, limit];
        self.all(sql(select, arguments), |row| Ok((row.get()?, read_user(row)?))).await
    }

    /// In the order of their ids.
    pub async fn user_page(&mut self, tenant: TenantKey, after: Option<&UserId>, limit: usize) -> Result<Vec<User>> {
        let mut query = sql(format!("SELECT {} FROM users u WHERE tenant = $1", user_columns()), values![tenant]);
        query.and("id >", after);
        query.order_by("id", limit);
        self.all(query, read_user).await
    }

    /// The next users that an earlier release stored, each with their number. `None` once all can be found.
    pub async fn unnamed_users(&mut self, limit: usize) -> Result<Option<Vec<(i64, TenantKey, UserId)>>> {
        let until = self.one(sql("SELECT named_until FROM storage_format", []), |row| row.nullable::<i64>()).await?;
        let Some(until) = until else { return Ok(None) };
        let select = sql(
            "SELECT number, tenant, id FROM users WHERE number > $1 ORDER BY number LIMIT $2",
            values![until, limit],
        );
        self.all(select, |row: &mut Row| Ok((row.get()?, row.get()?, row.get()?))).await.map(Some)
    }

    pub async fn mark_named(&mut self, until: Option<i64>) -> Result<()> {
        let update = "UPDATE storage_format SET named_until = $1 WHERE named_until < COALESCE($1, named_until + 1)";
        self.execute(sql(update, values![until])).await
    }
}
