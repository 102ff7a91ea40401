//! How far push has read a tenant's log. The row is also the lock on the tenant's devices and pushes.

use crate::{
    model::{Cursor, Result, TenantKey},
    store::{
        Db,
        db::{sql, values},
        log::read_cursor,
    },
};

const CURSORS: &str = "alerts_position, alerts_tag, badges_position, badges_tag";

#[derive(Clone, Copy, PartialEq)]
pub struct PushCursors {
    /// It keeps the delay behind.
    pub alerts: Cursor,
    pub badges: Cursor,
}

impl Db {
    /// Takes the lock in the caller's transaction. Push begins at the end of the log, unless it has begun.
    pub(in crate::store) async fn begin_pushing(&mut self, tenant: TenantKey) -> Result<()> {
        let upsert = format!(
            "INSERT INTO push_cursors (tenant, id, {CURSORS})
             SELECT tenant, $2, position, tag, position, tag FROM heads WHERE tenant = $1
             ON CONFLICT (tenant) DO UPDATE SET beat = push_cursors.beat"
        );
        self.execute(sql(upsert, values![tenant, uuid::Uuid::now_v7()])).await
    }

    /// Opens a transaction that holds the lock.
    pub(super) async fn lock_pushes(&mut self, tenant: TenantKey) -> Result<()> {
        let begin = self.dialect().begin_write();
        let lock = self.dialect().for_update();
        self.begin(&format!("{begin}; SELECT id FROM push_cursors WHERE tenant = {} {lock}", tenant.0)).await.map(drop)
    }

    /// `None` if the tenant has no devices.
    pub async fn push_cursors(&mut self, tenant: TenantKey) -> Result<Option<PushCursors>> {
        let select = format!(
            "SELECT {CURSORS} FROM push_cursors WHERE tenant = $1 AND EXISTS (SELECT 1 FROM devices WHERE tenant = $1)"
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

    /// Unless the tenant has a device after all.
    pub async fn stop_pushing(&mut self, tenant: TenantKey) -> Result<()> {
        self.lock_pushes(tenant).await?;
        let delete =
            "DELETE FROM push_cursors WHERE tenant = $1 AND NOT EXISTS (SELECT 1 FROM devices WHERE tenant = $1)";
        self.execute(sql(delete, values![tenant])).await?;
        self.commit().await
    }

    /// For an import, which begins the log anew.
    pub(in crate::store) async fn restart_pushing(&mut self, tenant: TenantKey, head: Cursor) -> Result<()> {
        if !self.devices(tenant, Default::default(), None, 1).await?.is_empty() {
            self.begin_pushing(tenant).await?;
        }
        self.save_push_cursors(tenant, PushCursors { alerts: head, badges: head }).await
    }
}
