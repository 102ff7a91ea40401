//! Keeps the sums that upload quotas are checked against: the bytes uploaded on each day by each user, by all guests
//! and by everyone, and the bytes that a tenant stores in all.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{AttachmentId, Result, TenantKey, Timestamp, UserId},
    store::{
        Db,
        db::{NamedLock, Sql, sql, values},
    },
};

/// The id under which all guests' uploads are added up. No user has it.
const ALL_GUESTS: &str = UserId::GUEST_PREFIX;
/// The id under which all users' and guests' uploads are added up. No user has it.
const EVERYONE: &str = "";
/// A file counts as 1 TiB at most, since an import can state any size and the sum must not overflow. The migration that
/// began the sum uses the same bound.
const LARGEST_COUNTED: i64 = 1 << 40;

/// The sums that one user's upload is checked against, in bytes.
pub struct UploadUsage {
    pub own_today: i64,
    pub guests_today: i64,
    pub everyone_today: i64,
    pub stored: i64,
}

/// An upload whose last byte has been stored.
pub struct CompletedUpload<'a> {
    pub id: AttachmentId,
    pub size: i64,
    pub expires_at: Timestamp,
    /// This is `None` for the backend, whose uploads count toward no day's sum.
    pub charged_user: Option<&'a UserId>,
    pub day: i64,
}

/// Names one sum of a day. The keys sort as the database prunes them.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct UploadDayKey {
    day: i64,
    tenant: i64,
    uploader: String,
}

impl UploadDayKey {
    /// This comes before every stored key.
    pub const FIRST: Self = Self { day: i64::MIN, tenant: 0, uploader: String::new() };
}

/// The uploads that count against one quota, and so must be checked one at a time.
#[derive(Clone, Copy)]
pub enum Uploaders<'a> {
    User(&'a UserId),
    AllGuests,
    Everyone,
}

impl Db {
    /// Opens a transaction that waits for every other one for the same uploaders, on any node.
    pub async fn lock_uploads(&mut self, tenant: TenantKey, uploaders: Uploaders<'_>) -> Result<()> {
        let id: &str = match uploaders {
            Uploaders::User(user) => user,
            Uploaders::AllGuests => ALL_GUESTS,
            Uploaders::Everyone => EVERYONE,
        };
        self.begin_write_holding(&[NamedLock::new("uploads", tenant, id)]).await
    }

    pub async fn upload_usage(&mut self, tenant: TenantKey, user: &UserId, day: i64) -> Result<UploadUsage> {
        let [own, guests, everyone] = ["$3", "$4", "$5"].map(|uploader| {
            format!(
                "COALESCE((
                     SELECT bytes FROM upload_days WHERE tenant = $1 AND uploader_id = {uploader} AND day = $2
                 ), 0)"
            )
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

    /// Stores the file's size and adds it to every sum, in the transaction of [`Self::lock_uploads`]. Returns false if
    /// the upload was given up on meanwhile.
    pub async fn complete_upload(&mut self, tenant: TenantKey, upload: CompletedUpload<'_>) -> Result<bool> {
        let CompletedUpload { id, size, expires_at, charged_user, day } = upload;
        let update = "UPDATE attachments SET size = $2, expires_at = $3 WHERE id = $1 AND expires_at > 0 RETURNING id";
        let mut sums = Vec::new();
        if let Some(user) = charged_user {
            sums.push(add_to_days(tenant, user, day, size));
        }
        sums.push(add_to_stored(tenant, size));
        // All of a tenant's uploads wait for these sums until the commit, so they take a single round trip.
        let completed = self.rows_with_dependents(sql(update, values![id, size, expires_at]), sums).await?;
        Ok(!completed.is_empty())
    }

    /// Adds `sizes` to what the tenant stores. Call it in the transaction that gives files their size, or that removes
    /// them, in which case the sizes are negative.
    pub(in crate::store) async fn count_stored(&mut self, tenant: TenantKey, sizes: &[i64]) -> Result<()> {
        let change: i64 = sizes.iter().map(|&size| size.clamp(-LARGEST_COUNTED, LARGEST_COUNTED)).sum();
        if change == 0 {
            return Ok(());
        }
        self.execute(add_to_stored(tenant, change)).await
    }

    /// Deletes the next `limit` sums after `after`, as far as their day is before `before`. Returns their keys.
    pub async fn prune_upload_days(
        &mut self,
        after: &UploadDayKey,
        before: i64,
        limit: usize,
    ) -> Result<Vec<UploadDayKey>> {
        const KEY: &str = "day, tenant, uploader_id";
        let delete = format!(
            "DELETE FROM upload_days
             WHERE ({KEY}) IN (
                 SELECT {KEY} FROM upload_days WHERE ({KEY}) > ($1, $2, $3) AND day < $4 ORDER BY {KEY} LIMIT $5)
             RETURNING {KEY}"
        );
        let query = sql(delete, values![after.day, after.tenant, after.uploader.as_str(), before, limit]);
        self.all(query, |row| Ok(UploadDayKey { day: row.get()?, tenant: row.get()?, uploader: row.get()? })).await
    }
}

/// Returns the statement that adds `size` to each of the day's sums that `user` counts toward.
fn add_to_days(tenant: TenantKey, user: &UserId, day: i64, size: i64) -> Sql {
    let upsert = "INSERT INTO upload_days (tenant, uploader_id, day, bytes)
        SELECT $1, v.id, $2, $3 FROM v WHERE TRUE
        ON CONFLICT (tenant, uploader_id, day) DO UPDATE SET bytes = upload_days.bytes + excluded.bytes";
    let mut uploaders = vec![values![user], values![EVERYONE]];
    if user.is_guest() {
        uploaders.push(values![ALL_GUESTS]);
    }
    sql(upsert, values![tenant, day, size]).over("id", uploaders)
}

/// Returns the statement that changes what the tenant stores. The change is passed as a table, since a statement that
/// follows another in [`Db::rows_then`] must have one.
fn add_to_stored(tenant: TenantKey, change: i64) -> Sql {
    let update = "UPDATE tenants SET stored_bytes = stored_bytes + v.change FROM v WHERE tenants.tenant = $1";
    sql(update, values![tenant]).over("change", [values![change]])
}
