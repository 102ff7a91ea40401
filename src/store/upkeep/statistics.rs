//! Counts how many messages a tenant had on each day. A timer counts them from the log afterwards, so a send pays
//! nothing for it, and the tenant's `counted_until` says up to which position it has come.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{Position, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{sql, values},
    },
};
use std::collections::BTreeMap;

/// How many entries of the log one query counts.
const ENTRIES_AT_ONCE: usize = 20_000;

/// Maps each [day](Timestamp::day) to its number of messages.
pub type DayCounts = BTreeMap<i64, i64>;

/// The sends in the log after the position `from` and up to `until`.
pub struct Uncounted {
    pub from: Position,
    pub until: Position,
    pub days: DayCounts,
    /// Whether the log ended at `until`.
    pub is_last: bool,
}

impl Db {
    /// Returns the tenants whose log has uncounted entries, each with the position up to which it is counted.
    pub async fn tenants_to_count(&mut self) -> Result<Vec<(TenantKey, Position)>> {
        let select = "SELECT t.tenant, t.counted_until FROM tenants t CROSS JOIN heads h
            WHERE h.tenant = t.tenant AND h.position > t.counted_until";
        self.all(sql(select, []), |row| Ok((row.get()?, row.get()?))).await
    }

    /// Counts the sends among the next entries after `from`. Returns `None` at the end of the log.
    pub async fn sends_after(&mut self, tenant: TenantKey, from: Position) -> Result<Option<Uncounted>> {
        let day_length = Timestamp::DAY;
        let select = format!(
            "SELECT COALESCE(wall, at) / {day_length}, count(CASE WHEN is_send THEN 1 END), max(position)
             FROM (
                 SELECT position, at, wall, is_send FROM log
                 WHERE tenant = $1 AND position > $2
                 ORDER BY position LIMIT $3
             ) stretch
             GROUP BY 1"
        );
        let rows = self.rows(sql(select, values![tenant, from, ENTRIES_AT_ONCE])).await?;
        if rows.is_empty() {
            return Ok(None);
        }

        let mut days = DayCounts::new();
        let mut until = from;
        for mut row in rows {
            let day = row.get()?;
            let sends = row.get()?;
            days.insert(day, sends);
            until = until.max(row.get()?);
        }
        let is_last = until.0 - from.0 < ENTRIES_AT_ONCE as i64;
        Ok(Some(Uncounted { from, until, days, is_last }))
    }

    /// Adds `sends` to the stored counts, unless another node has done so already.
    pub async fn count_sends(&mut self, tenant: TenantKey, sends: &Uncounted) -> Result<()> {
        self.begin_write().await?;
        let update = "UPDATE tenants SET counted_until = $3 WHERE tenant = $1 AND counted_until = $2 RETURNING tenant";
        if !self.rows(sql(update, values![tenant, sends.from, sends.until])).await?.is_empty() {
            self.add_message_days(tenant, &sends.days).await?;
        }
        self.commit().await
    }

    pub async fn add_message_days(&mut self, tenant: TenantKey, days: &DayCounts) -> Result<()> {
        let upsert = "INSERT INTO message_days (tenant, day, messages)
            SELECT $1, v.* FROM v WHERE v.messages > 0
            ON CONFLICT (tenant, day) DO UPDATE SET messages = message_days.messages + excluded.messages";
        let rows = days.iter().map(|(&day, &messages)| values![day, messages]);
        self.execute(sql(upsert, values![tenant]).over("day, messages", rows)).await
    }

    /// Returns the counts from the day `first` on, together with all sends that the timer has not counted yet. Call it
    /// in a snapshot, so that no send is missed or counted twice.
    pub async fn message_days(&mut self, tenant: TenantKey, first: i64) -> Result<DayCounts> {
        let select =
            sql("SELECT day, messages FROM message_days WHERE tenant = $1 AND day >= $2", values![tenant, first]);
        let mut days = DayCounts::from_iter(self.all(select, |row| Ok((row.get()?, row.get()?))).await?);

        let select = sql("SELECT counted_until FROM tenants WHERE tenant = $1", values![tenant]);
        let mut from = self.one(select, |row| row.get()).await?;
        while let Some(sends) = self.sends_after(tenant, from).await? {
            for (day, messages) in sends.days {
                *days.entry(day).or_default() += messages;
            }
            from = sends.until;
        }
        Ok(days)
    }
}
