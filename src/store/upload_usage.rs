//! What a tenant's users have uploaded, as the quotas count it.

use super::{
    Db,
    db::{sql, values},
};
use crate::model::*;

/// The uploaders under which sums are kept. No user has either id.
const ALL_GUESTS: &str = UserId::GUEST_PREFIX;
const EVERYONE: &str = "";
/// An import can state any size, and a sum of them must not overflow. The migration that began the sum has this too.
const LARGEST_COUNTED: i64 = 1 << 40;

/// In bytes.
pub struct UploadUsage {
    pub own_today: i64,
    pub guests_today: i64,
    pub everyone_today: i64,
    pub stored: i64,
}

impl Db {
    /// Opens a transaction in which no other upload of the tenant begins or ends, on any node.
    pub async fn lock_uploads(&mut self, tenant: TenantKey) -> Result<()> {
        self.begin_write().await?;
        let lock = format!("SELECT tenant FROM tenants WHERE tenant = $1 {}", self.dialect().for_update());
        self.execute(sql(lock, values![tenant])).await
    }

    pub async fn upload_usage(&mut self, tenant: TenantKey, user: &UserId, day: i64) -> Result<UploadUsage> {
        let [own, guests, everyone] = ["$3", "$4", "$5"].map(|uploader| {
            format!("COALESCE((SELECT bytes FROM upload_days WHERE tenant = $1 AND uploader_id = {uploader} AND day = $2), 0)")
        });
        let select = format!("SELECT {own}, {guests}, {everyone}, stored_bytes FROM tenants WHERE tenant = $1");
        self.one(sql(select, values![tenant, day, user, ALL_GUESTS, EVERYONE]), |row| {
            Ok(UploadUsage {
                own_today: row.get()?,
                guests_today: row.get()?,
                everyone_today: row.get()?,
                stored: row.get()?,
            })
        })
        .await
    }

    /// Adds an upload to the day's sums that it belongs to.
    pub async fn count_upload(&mut self, tenant: TenantKey, user: &UserId, day: i64, size: i64) -> Result<()> {
        let upsert =
            "INSERT INTO upload_days (tenant, uploader_id, day, bytes) SELECT $1, v.id, $2, $3 FROM v WHERE TRUE
            ON CONFLICT (tenant, uploader_id, day) DO UPDATE SET bytes = upload_days.bytes + excluded.bytes";
        let mut uploaders = vec![values![user], values![EVERYONE]];
        if user.is_guest() {
            uploaders.push(values![ALL_GUESTS]);
        }
        self.execute(sql(upsert, values![tenant, day, size]).over("id", uploaders)).await
    }

    /// Call it in the transaction that gives files their size. A file that is removed has a negative one here.
    pub(super) async fn count_stored(&mut self, tenant: TenantKey, sizes: &[i64]) -> Result<()> {
        let change: i64 = sizes.iter().map(|&size| size.clamp(-LARGEST_COUNTED, LARGEST_COUNTED)).sum();
        if change == 0 {
            return Ok(());
        }
        let update = "UPDATE tenants SET stored_bytes = stored_bytes + $2 WHERE tenant = $1";
        self.execute(sql(update, values![tenant, change])).await
    }

    /// Deletes up to `limit` sums of the days before `day`, and gives how many.
    pub async fn prune_upload_days(&mut self, day: i64, limit: usize) -> Result<usize> {
        let delete = "DELETE FROM upload_days WHERE (tenant, uploader_id, day) IN (
            SELECT tenant, uploader_id, day FROM upload_days WHERE day < $1 LIMIT $2) RETURNING day";
        Ok(self.rows(sql(delete, values![day, limit])).await?.len())
    }
}
