//! How many messages each day had. They are counted from the log afterwards, so a send pays nothing for it.

use crate::{
    model::{Position, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{Row, sql, values},
    },
};
use std::collections::BTreeMap;

const ENTRIES_AT_ONCE: usize = 20_000;

/// By [`Timestamp::day`].
pub type DayCounts = BTreeMap<i64, i64>;

/// The sends in a stretch of the log.
pub struct Uncounted {
    pub from: Position,
    pub until: Position,
    pub days: DayCounts,
    pub is_last: bool,
}

impl Db {
    /// Those whose log has gone on, each with the position up to which it is counted.
    pub async fn tenants_to_count(&mut self) -> Result<Vec<(TenantKey, Position)>> {
        let select = "SELECT t.tenant, t.counted_until FROM tenants t CROSS JOIN heads h
            WHERE h.tenant = t.tenant AND h.position > t.counted_until";
        self.all(sql(select, []), |row| Ok((row.get()?, row.get()?))).await
    }

    /// `None` at the end of the log.
    pub async fn sends_after(&mut self, tenant: TenantKey, from: Position) -> Result<Option<Uncounted>> {
        let select = format!(
            "SELECT COALESCE(wall, at) / {}, count(CASE WHEN is_send THEN 1 END), max(position) FROM (
                SELECT position, at, wall, is_send FROM log WHERE tenant = $1 AND position > $2 ORDER BY position LIMIT $3
             ) stretch GROUP BY 1",
            Timestamp::DAY
        );
        let read = |row: &mut Row| Ok(((row.get::<i64>()?, row.get::<i64>()?), row.get::<Position>()?));
        let (days, ends): (_, Vec<_>) =
            self.all(sql(select, values![tenant, from, ENTRIES_AT_ONCE]), read).await?.into_iter().unzip();
        Ok(ends.into_iter().max().map(|until| Uncounted {
            from,
            until,
            days,
            is_last: until.0 - from.0 < ENTRIES_AT_ONCE as i64,
        }))
    }

    /// Does nothing if another node has counted them.
    pub async fn count_sends(&mut self, tenant: TenantKey, sends: &Uncounted) -> Result<()> {
        self.begin_write().await?;
        let update = "UPDATE tenants SET counted_until = $3 WHERE tenant = $1 AND counted_until = $2 RETURNING tenant";
        if !self.rows(sql(update, values![tenant, sends.from, sends.until])).await?.is_empty() {
            self.add_message_days(tenant, &sends.days).await?;
        }
        self.commit().await
    }

    pub async fn add_message_days(&mut self, tenant: TenantKey, days: &DayCounts) -> Result<()> {
        let upsert = "INSERT INTO message_days (tenant, day, messages) SELECT $1, v.* FROM v WHERE v.messages > 0
            ON CONFLICT (tenant, day) DO UPDATE SET messages = message_days.messages + excluded.messages";
        let rows = days.iter().map(|(&day, &messages)| values![day, messages]);
        self.execute(sql(upsert, values![tenant]).over("day, messages", rows)).await
    }

    /// With those that are not counted yet. Call it in a snapshot.
    pub async fn message_days(&mut self, tenant: TenantKey, first: i64) -> Result<DayCounts> {
        let select =
            sql("SELECT day, messages FROM message_days WHERE tenant = $1 AND day >= $2", values![tenant, first]);
        let mut days = DayCounts::from_iter(self.all(select, |row| Ok((row.get()?, row.get()?))).await?);
        let select = sql("SELECT counted_until FROM tenants WHERE tenant = $1", values![tenant]);
        let mut from = self.one(select, |row| row.get()).await?;
        while let Some(sends) = self.sends_after(tenant, from).await? {
            sends.days.into_iter().for_each(|(day, messages)| *days.entry(day).or_default() += messages);
            from = sends.until;
        }
        Ok(days)
    }
}
