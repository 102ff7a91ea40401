//! The queries that read users' profiles, and the pieces of SQL with which other queries ask whether two users share a
//! conversation, whether one blocks the other, and whether one is banned.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use super::viewing::may_view;
use crate::{
    model::{Blocks, Profile, Result, TenantKey, User, UserId, state::Account},
    store::{
        Db,
        columns::of,
        db::{Dialect, Row, sql, values},
    },
};

/// The columns of a [`Profile`].
pub(in crate::store) const PROFILE: &str = "username, display_name, avatar_url, email";

/// The columns of an [`Account`] that follow those of [`PROFILE`].
pub(in crate::store) const CLAIMS: &str = "claims_hash, claims_at, unordered_claims_at, erased_at";

/// Returns the columns that [`read_user`] reads, from the table `u`.
pub(in crate::store) fn user_columns() -> String {
    format!("u.id, u.number, {}", of("u", PROFILE))
}

pub(in crate::store) fn read_user(row: &mut Row) -> Result<User> {
    let id = row.get()?;
    let number = row.get()?;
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

fn read_account(row: &mut Row) -> Result<Account> {
    Ok(Account {
        profile: read_profile(row)?,
        claims_hash: row.nullable()?,
        claims_at: row.nullable()?,
        unordered_claims_at: row.nullable()?,
        erased_at: row.nullable()?,
    })
}

/// Returns SQL for whether two users of the tenant `$1` share a conversation.
pub(in crate::store) fn share_a_conversation(user: &str, other: &str) -> String {
    meets_in("members", user, "TRUE", other)
}

/// Returns SQL for whether `user` has a row `one` in `table` that meets `condition`. The table is `members` or
/// `past_members`.
fn has_row_in(table: &str, user: &str, condition: &str) -> String {
    format!("(SELECT 1 FROM {table} one WHERE one.user_id = {user} AND one.tenant = $1 AND {condition} LIMIT 1) = 1")
}

/// Returns SQL for whether `other` is a member of a conversation for which `user` has a row `one` in `table` that meets
/// `condition`. The table is `members` or `past_members`.
///
/// It walks down both users' conversations in the order of their ids, which begin with the time. Each step jumps to the
/// next one of `other`, and from there to the next one of `user`, so there are no more steps than the smaller inbox has
/// conversations. A step stays in place at a shared one, and that ends the walk, since `UNION` drops a repeated row.
/// Without a shared one, the walk ends in a null.
fn meets_in(table: &str, user: &str, condition: &str, other: &str) -> String {
    let newest = |table: &str, user: &str, condition: &str| {
        format!(
            "(SELECT one.conversation_id FROM {table} one
              WHERE one.user_id = {user} AND one.tenant = $1 AND {condition}
              ORDER BY one.conversation_id DESC LIMIT 1)"
        )
    };
    let first_of_user = newest(table, user, condition);
    let next_of_other = newest("members", other, "one.conversation_id <= walk.place");
    let next_of_user = newest(table, user, &format!("{condition} AND one.conversation_id <= {next_of_other}"));
    format!(
        "(WITH RECURSIVE walk(place) AS (
              SELECT {first_of_user}
              UNION
              SELECT {next_of_user} FROM walk WHERE place IS NOT NULL)
          SELECT count(place) = count(*) FROM walk)"
    )
}

/// Returns SQL for whether a user has no ban. `member` is the alias of a row that has their `tenant` and `user_id`.
pub(in crate::store) fn is_not_banned(member: &str) -> String {
    format!("(SELECT 1 FROM bans WHERE tenant = {member}.tenant AND user_id = {member}.user_id) IS NULL")
}

/// Returns SQL that is true if `from` blocks `to`, and null if not.
pub(in crate::store) fn blocks(tenant: &str, from: &str, to: &str) -> String {
    format!("(SELECT TRUE FROM blocks b WHERE b.tenant = {tenant} AND b.blocker_id = {from} AND b.blocked_id = {to})")
}

/// Returns two columns for [`read_blocks`]: whether `user` blocks `other`, and the reverse.
pub(in crate::store) fn block_columns(tenant: &str, user: &str, other: &str) -> String {
    format!("{}, {}", blocks(tenant, user, other), blocks(tenant, other, user))
}

pub(in crate::store) fn read_blocks(row: &mut Row) -> Result<Blocks> {
    Ok(Blocks { is_blocked: row.nullable()?.unwrap_or(false), is_blocked_by: row.nullable()?.unwrap_or(false) })
}

impl Db {
    /// Returns those of `ids` who have a row, with their emails.
    pub async fn users(&mut self, tenant: TenantKey, ids: &[UserId]) -> Result<Vec<User>> {
        let select = format!("SELECT {} FROM v {}", user_columns(), join_users(self.dialect()));
        self.all(sql(select, values![tenant]).over("id", ids.iter().map(|id| values![id])), read_user).await
    }

    /// Returns those of `ids` whom `reader` knows, with their emails: `reader` themself, those who are in or have taken
    /// part in one of their conversations, and with `as_viewer` those who have sent to an open group that they may view.
    /// The past does not count for an erased user who has no new profile.
    ///
    /// Only for a user who shares no conversation with a viewer does it walk all of that user's conversations. The size
    /// of a group does not matter.
    pub async fn users_known_to(
        &mut self,
        tenant: TenantKey,
        reader: &UserId,
        ids: &[UserId],
        as_viewer: bool,
    ) -> Result<Vec<User>> {
        let user = user_columns();
        let join_users = join_users(self.dialect());
        let sent_in_view = format!("NOT one.never_sent AND {}", may_view("one.conversation_id", "$2"));
        let known_through = |table: &str, took_part: &str| {
            let meets_reader = meets_in(table, "v.id", took_part, "$2");
            let is_in_view = has_row_in(table, "v.id", &format!("{took_part} AND {sent_in_view}"));
            format!("({meets_reader} OR $3 AND {is_in_view})")
        };
        let is_known = known_through("members", "TRUE");
        let was_known = known_through("past_members", "NOT one.only_viewed");
        let select = format!(
            "SELECT {user} FROM v {join_users}
             WHERE v.id = $2
                 OR {is_known}
                 OR (u.erased_at IS NULL OR u.claims_at IS NOT NULL) AND {was_known}"
        );
        let query = sql(select, values![tenant, reader, as_viewer]).over("id", ids.iter().map(|id| values![id]));
        self.all(query, read_user).await
    }

    /// Moves the counter of users' numbers past the highest that is taken. Logical replication copies the rows, and not
    /// their counter.
    pub async fn skip_taken_user_numbers(&mut self) -> Result<()> {
        let Some(script) = self.dialect().skip_given_numbers("users", "number") else { return Ok(()) };
        self.script(&script).await.map(drop)
    }

    pub async fn accounts(&mut self, tenant: TenantKey, ids: &[UserId]) -> Result<Vec<(UserId, Account)>> {
        let select = format!("SELECT u.id, {PROFILE}, {CLAIMS} FROM v {}", join_users(self.dialect()));
        let query = sql(select, values![tenant]).over("id", ids.iter().map(|id| values![id]));
        self.all(query, |row| Ok((row.get()?, read_account(row)?))).await
    }

    /// Returns the next `limit` users whom `user` blocks, in the order of their ids. Anyone can be blocked, so one who
    /// shares no conversation with `user` comes without a profile.
    pub async fn blocked_users(
        &mut self,
        tenant: TenantKey,
        user: &UserId,
        after: Option<&UserId>,
        limit: usize,
    ) -> Result<Vec<User>> {
        let profile = of("u", PROFILE);
        let is_known = share_a_conversation("b.blocked_id", "$2");
        let join_users =
            self.dialect().left_lookup("users u", &format!("u.tenant = $1 AND u.id = b.blocked_id AND {is_known}"));
        let select = format!(
            "SELECT b.blocked_id, {profile} FROM blocks b {join_users}
             WHERE b.tenant = $1 AND b.blocker_id = $2 AND b.blocked_id > $3
             ORDER BY b.blocked_id LIMIT $4"
        );
        let query = sql(select, values![tenant, user, after.map_or("", |id| id), limit]);
        self.all(query, |row| Ok(User::new(row.get()?, read_profile(row)?))).await
    }
}

/// Returns the join from each `v.id` to that user `u` of the tenant `$1`.
fn join_users(dialect: Dialect) -> String {
    dialect.cross_lookup("users u", "u.tenant = $1 AND u.id = v.id")
}
