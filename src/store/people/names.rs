//! Finds users by the start of their id, username, display name or email. The table `user_names` has a row for each of
//! those, folded so that a search ignores case. Users that an earlier release stored lack these rows until a background
//! job has added them.

use super::users::{read_user, user_columns};
use crate::{
    model::{Profile, Result, TenantKey, User, UserId, distinct},
    search::name_key,
    store::{
        Db,
        db::{Row, sql, values},
    },
};

/// A place in the list of names: a folded name, and the user who has it.
pub type NameKey = (String, UserId);

/// Returns the folded names that a user can be found by, without repeats.
pub(in crate::store) fn names_of(id: &UserId, profile: &Profile) -> Vec<String> {
    let profile_names = [&profile.username, &profile.display_name, &profile.email].into_iter().flatten();
    let names = profile_names.map(|name| &**name).chain([&**id]);
    distinct(names.map(name_key))
}

impl Db {
    /// Returns up to `limit` users who have a name that begins with `start`. Each comes once, with the first such name,
    /// and they are in the order of those names.
    pub async fn users_named(
        &mut self,
        tenant: TenantKey,
        start: &str,
        after: Option<NameKey>,
        limit: usize,
    ) -> Result<Vec<(String, User)>> {
        let user = user_columns();
        let join_users = self.dialect().cross_lookup("users u", "u.tenant = n.tenant AND u.id = n.user_id");
        // The subquery for `min` keeps only each user's first matching name, so that no one appears on two pages.
        // `|| ''` and `+ 0` make it read that user's few names, and not the tenant's index of all names.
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
        let end = format!("{start}{}", char::MAX);
        let (after_name, after_user) = match &after {
            Some((name, user)) => (name.as_str().max(&start), &**user),
            None => (&*start, ""),
        };
        let arguments = values![tenant, &*start, end, after_name, after_user, limit];
        self.all(sql(select, arguments), |row| Ok((row.get()?, read_user(row)?))).await
    }

    /// Returns the next `limit` users, in the order of their ids.
    pub async fn user_page(&mut self, tenant: TenantKey, after: Option<&UserId>, limit: usize) -> Result<Vec<User>> {
        let mut query = sql(format!("SELECT {} FROM users u WHERE tenant = $1", user_columns()), values![tenant]);
        query.and("id >", after);
        query.order_by("id", limit);
        self.all(query, read_user).await
    }

    /// Returns the next `limit` users of any tenant who may lack their rows of `user_names`, each with their number.
    /// Returns `None` once all users have them.
    pub async fn users_without_name_rows(&mut self, limit: usize) -> Result<Option<Vec<(i64, TenantKey, UserId)>>> {
        let until = self.one(sql("SELECT named_until FROM storage_format", []), |row| row.nullable::<i64>()).await?;
        let Some(until) = until else { return Ok(None) };

        let select = "SELECT number, tenant, id FROM users WHERE number > $1 ORDER BY number LIMIT $2";
        let read = |row: &mut Row| Ok((row.get()?, row.get()?, row.get()?));
        self.all(sql(select, values![until, limit]), read).await.map(Some)
    }

    /// Notes that the users up to the number `until` have their rows of `user_names`, or with `None` that all have. The
    /// mark never moves back.
    pub async fn mark_named(&mut self, until: Option<i64>) -> Result<()> {
        let update = "UPDATE storage_format SET named_until = $1 WHERE named_until < COALESCE($1, named_until + 1)";
        self.execute(sql(update, values![until])).await
    }
}
