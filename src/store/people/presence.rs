//! The stored half of presence: when each user was last seen, and who may know that. Who is online at the moment is
//! kept only in the nodes' memory.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

use super::users::{blocks, share_a_conversation};
use crate::{
    model::{CLOCK_SKEW, Result, TenantKey, Timestamp, UserId},
    rules::direct_key,
    store::{
        Db,
        db::{sql, values},
    },
};

/// SQL for whether both users are in their direct conversation. Its key finds it at once, even if both inboxes are
/// large.
const SHARE_THEIR_DIRECT: &str = "(
    SELECT (SELECT TRUE FROM members WHERE user_id = v.watcher AND tenant = $1 AND conversation_id = k.conversation_id)
       AND (SELECT TRUE FROM members WHERE user_id = v.subject AND tenant = $1 AND conversation_id = k.conversation_id)
    FROM conversation_keys k WHERE k.tenant = $1 AND k.key = v.direct_key)";

impl Db {
    /// Checks pairs of a watcher and the subject that they ask about. Returns the indexes of the pairs who share a
    /// conversation and do not block each other, each with when the subject was last seen.
    pub async fn visible_presence(
        &mut self,
        tenant: TenantKey,
        pairs: &[(&UserId, &UserId)],
    ) -> Result<Vec<(usize, Option<Timestamp>)>> {
        let share_a_conversation = share_a_conversation("v.watcher", "v.subject");
        let watcher_blocks = blocks("$1", "v.watcher", "v.subject");
        let subject_blocks = blocks("$1", "v.subject", "v.watcher");
        let select = format!(
            "SELECT v.number, (SELECT at FROM last_seen WHERE tenant = $1 AND user_id = v.subject)
             FROM v
             WHERE ({SHARE_THEIR_DIRECT} OR {share_a_conversation})
                 AND {watcher_blocks} IS NULL AND {subject_blocks} IS NULL"
        );
        let rows = pairs.iter().enumerate().map(|(number, &(watcher, subject))| {
            values![number, watcher, subject, direct_key(watcher, subject, None).to_vec()]
        });
        let query = sql(select, values![tenant]).over("number, watcher, subject, direct_key", rows);
        self.all(query, |row| Ok((row.get::<i64>()? as usize, row.nullable()?))).await
    }

    pub async fn last_seen(&mut self, tenant: TenantKey, user: &UserId) -> Result<Option<Timestamp>> {
        let select = sql("SELECT at FROM last_seen WHERE tenant = $1 AND user_id = $2", values![tenant, user]);
        self.optional(select, |row| row.get()).await
    }

    /// Stores when these users were last seen. It skips an erased user until they have a profile or a conversation
    /// again.
    pub async fn record_last_seen(&mut self, tenant: TenantKey, mut seen: Vec<(UserId, Timestamp)>) -> Result<()> {
        // All nodes lock the rows in the same order, so that they cannot deadlock.
        seen.sort_unstable();

        let joined_since_erasure = "SELECT 1 FROM members m
            WHERE m.user_id = u.id AND m.tenant = $1 AND m.joined_at + 0 > u.erased_at LIMIT 1";
        let still_erased = format!(
            "SELECT 1 FROM users u
             WHERE u.tenant = $1 AND u.id = v.user_id
                 AND u.erased_at IS NOT NULL AND u.claims_at IS NULL AND ({joined_since_erasure}) IS NULL"
        );
        // A stored time only moves forward, unless it lies in the future (`$2`) and so came from a wrong clock.
        let upsert = format!(
            "INSERT INTO last_seen (tenant, user_id, at)
             SELECT $1, v.* FROM v WHERE ({still_erased}) IS NULL
             ON CONFLICT (tenant, user_id) DO UPDATE SET at = excluded.at
                 WHERE last_seen.at < excluded.at OR last_seen.at > $2"
        );
        let query = sql(upsert, values![tenant, Timestamp::now().plus(CLOCK_SKEW)]);
        self.execute(query.over("user_id, at", seen.iter().map(|(user, at)| values![user, *at]))).await
    }
}
