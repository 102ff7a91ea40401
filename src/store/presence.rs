use super::{
    Db,
    db::{sql, values},
};
use crate::model::*;

impl Db {
    /// Of the pairs of a watcher and a subject, the indexes of those who share a conversation and no block,
    /// each with when the subject was last seen.
    pub async fn visible_presence(
        &mut self,
        tenant: TenantKey,
        pairs: &[(&UserId, &UserId)],
    ) -> Result<Vec<(usize, Option<Timestamp>)>> {
        let select = "SELECT v.number, (SELECT at FROM last_seen WHERE tenant = $1 AND user_id = v.subject) FROM v
            WHERE (SELECT 1 FROM members one CROSS JOIN members other ON (
                     other.user_id = v.subject AND other.tenant = $1 AND other.conversation_id = one.conversation_id)
                   WHERE one.user_id = v.watcher AND one.tenant = $1 LIMIT 1) = 1
              AND (SELECT 1 FROM blocks WHERE tenant = $1 AND blocker_id = v.watcher AND blocked_id = v.subject) IS NULL
              AND (SELECT 1 FROM blocks WHERE tenant = $1 AND blocker_id = v.subject AND blocked_id = v.watcher) IS NULL";
        let rows = pairs.iter().enumerate().map(|(number, &(watcher, subject))| values![number, watcher, subject]);
        let query = sql(select, values![tenant]).over("number, watcher, subject", rows);
        self.all(query, |row| Ok((row.get::<i64>()? as usize, row.nullable()?))).await
    }

    pub async fn record_last_seen(&mut self, tenant: TenantKey, mut seen: Vec<(UserId, Timestamp)>) -> Result<()> {
        // In one order on all nodes, so that they cannot deadlock.
        seen.sort_unstable();
        let upsert = "INSERT INTO last_seen (tenant, user_id, at) SELECT $1, v.* FROM v WHERE TRUE
                      ON CONFLICT (tenant, user_id) DO UPDATE SET at = excluded.at WHERE last_seen.at < excluded.at";
        self.execute(sql(upsert, values![tenant]).over("user_id, at", seen.iter().map(|(user, at)| values![user, *at])))
            .await
    }
}
