//! Stores how far push has read a tenant's log. Only a tenant with devices has such a row, and the row is also the lock
//! on the tenant's devices and queued pushes. Adding a device does not need that lock, but deleting one does.

use super::DeviceFilter;
use crate::{
    model::{Cursor, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{NamedLock, Row, sql, values},
        log::read_cursor,
    },
};

const CURSORS: &str = "alerts_position, alerts_tag, badges_position, badges_tag";

/// The two places in the log up to which events have been turned into pushes.
#[derive(Clone, Copy, PartialEq)]
pub struct PushCursors {
    /// The place for alerts about new messages. It stays behind the end of the log by the tenant's push delay.
    pub alerts: Cursor,
    /// The place for updates of the unread total on an app's icon.
    pub badges: Cursor,
}

/// When a tenant's queue next has work. A time may lie in the past, and `None` says that nothing waits.
#[derive(Default)]
pub struct PushDueTimes {
    pub push: Option<Timestamp>,
    pub receipt: Option<Timestamp>,
}

/// Returns the lock that keeps the tenant's cursors from being deleted. Whoever adds a device holds its shared form.
pub(super) fn cursors_lock(tenant: TenantKey) -> NamedLock {
    NamedLock::new("push cursors", tenant, "")
}

impl Db {
    /// Creates the tenant's cursors at the end of the log, unless it has some. The caller holds [`cursors_lock`].
    pub(super) async fn begin_pushing(&mut self, tenant: TenantKey) -> Result<()> {
        // `ON CONFLICT` alone would wait for whoever is updating the row.
        let insert = format!(
            "INSERT INTO push_cursors (tenant, id, {CURSORS})
             SELECT tenant, $2, position, tag, position, tag FROM heads
             WHERE tenant = $1 AND NOT EXISTS (SELECT 1 FROM push_cursors WHERE tenant = $1)
             ON CONFLICT DO NOTHING"
        );
        self.execute(sql(insert, values![tenant, uuid::Uuid::now_v7()])).await
    }

    /// Opens a transaction that holds the lock on the tenant's devices and pushes.
    pub(super) async fn lock_pushes(&mut self, tenant: TenantKey) -> Result<()> {
        let script = format!("{}; {}", self.dialect().begin_write(), self.select_for_lock(tenant));
        self.begin(&script).await.map(drop)
    }

    /// Takes the same lock as [`Self::lock_pushes`], in the caller's transaction.
    pub(super) async fn lock_pushes_too(&mut self, tenant: TenantKey) -> Result<()> {
        self.script(&self.select_for_lock(tenant)).await.map(drop)
    }

    /// Returns the query that locks the row. It takes no argument, so that it can share a round trip with `BEGIN`.
    fn select_for_lock(&self, tenant: TenantKey) -> String {
        format!("SELECT id FROM push_cursors WHERE tenant = {} {}", tenant.0, self.dialect().for_update())
    }

    /// Returns `None` if the tenant has no devices.
    pub async fn push_cursors(&mut self, tenant: TenantKey) -> Result<Option<PushCursors>> {
        let select = format!(
            "SELECT {CURSORS} FROM push_cursors
             WHERE tenant = $1 AND EXISTS (SELECT 1 FROM devices WHERE tenant = $1)"
        );
        let query = sql(select, values![tenant]);
        self.optional(query, |row| Ok(PushCursors { alerts: read_cursor(row)?, badges: read_cursor(row)? })).await
    }

    pub async fn save_push_cursors(
        &mut self,
        tenant: TenantKey,
        PushCursors { alerts, badges }: PushCursors,
    ) -> Result<()> {
        let update = format!("UPDATE push_cursors SET ({CURSORS}) = ($2, $3, $4, $5) WHERE tenant = $1");
        self.execute(sql(update, values![tenant, alerts.position, alerts.tag, badges.position, badges.tag])).await
    }

    pub async fn push_due_times(&mut self, tenant: TenantKey) -> Result<PushDueTimes> {
        let select = "SELECT
            (SELECT min(due_at) FROM pushes WHERE tenant = $1),
            (SELECT min(receipt_at) FROM devices WHERE tenant = $1 AND receipt_at IS NOT NULL)";
        let read = |row: &mut Row| Ok(PushDueTimes { push: row.nullable()?, receipt: row.nullable()? });
        Ok(self.optional(sql(select, values![tenant]), read).await?.unwrap_or_default())
    }

    /// Has the node that sends the tenant's pushes look at its queue and its devices. That node sleeps until the log
    /// grows or something that it knows of falls due, so whoever else gives it work must call this afterwards.
    pub async fn wake_push_dispatcher(&mut self, tenant: TenantKey) -> Result<()> {
        self.execute(sql("UPDATE push_cursors SET beat = beat + 1 WHERE tenant = $1", values![tenant])).await
    }

    /// Deletes the tenant's cursors and stored ranges, unless it has a device after all.
    pub async fn stop_pushing(&mut self, tenant: TenantKey) -> Result<()> {
        self.begin_write_holding(&[cursors_lock(tenant)]).await?;
        for table in ["push_cursors", "push_ranges"] {
            let delete = format!(
                "DELETE FROM {table} WHERE tenant = $1 AND NOT EXISTS (SELECT 1 FROM devices WHERE tenant = $1)"
            );
            self.execute(sql(delete, values![tenant])).await?;
        }
        self.commit().await
    }

    /// Moves both cursors to `head` for an import, which begins the log anew. If the tenant has devices and no cursors,
    /// it creates them.
    pub(in crate::store) async fn restart_pushing(&mut self, tenant: TenantKey, head: Cursor) -> Result<()> {
        let has_devices = !self.devices(tenant, DeviceFilter::default(), None, 1).await?.is_empty();
        if has_devices {
            self.take_lock(cursors_lock(tenant).shared()).await?;
            self.begin_pushing(tenant).await?;
        }
        self.save_push_cursors(tenant, PushCursors { alerts: head, badges: head }).await
    }
}
