//! The queries for the phones and browsers that users have registered for push. A device's address, which holds its
//! token, is sealed (encrypted) in its row, so the row is found by the token's hash, its fingerprint.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use super::{HISTORY, PUSH_LIFETIME, read_history};
use crate::{
    crypto::Keyring,
    model::{Device, DeviceAddress, DeviceId, Result, TenantKey, Timestamp, UserId},
    store::{
        Db,
        db::{Row, Sql, sql, values},
        unless_damaged,
    },
};

/// The columns that `read_device` reads, before those of [`HISTORY`].
pub(super) const DEVICE: &str = "id, user_id, sealed_address, state, registered_at, badge, failures";

/// Narrows a tenant's devices to one user's, or to one device.
#[derive(Clone, Copy, Default)]
pub struct DeviceFilter<'a> {
    pub user: Option<&'a UserId>,
    pub id: Option<DeviceId>,
}

impl Db {
    /// Returns up to `limit` matching devices whose id is below `before`, the newest first.
    pub async fn devices(
        &mut self,
        tenant: TenantKey,
        filter: DeviceFilter<'_>,
        before: Option<DeviceId>,
        limit: usize,
    ) -> Result<Vec<Device>> {
        let mut query = filtered(&format!("SELECT {DEVICE}, {HISTORY} FROM devices"), tenant, filter);
        query.and("id <", before);
        query.order_by("id DESC", limit);
        self.open_devices(tenant, query).await
    }

    /// Deletes the matching devices with their queued pushes, and returns how many devices there were.
    pub async fn remove_devices(&mut self, tenant: TenantKey, filter: DeviceFilter<'_>) -> Result<usize> {
        self.lock_pushes(tenant).await?;
        let removed = self.delete_devices(tenant, filtered("DELETE FROM devices", tenant, filter)).await?;
        self.commit().await?;
        Ok(removed)
    }

    /// Runs `delete` on devices, deletes their queued pushes too, and returns how many devices there were.
    pub(super) async fn delete_devices(&mut self, tenant: TenantKey, mut delete: Sql) -> Result<usize> {
        delete.push("RETURNING lane, id");
        let read_key = |row: &mut Row| Ok(values![tenant, row.get::<String>()?, row.get::<DeviceId>()?]);
        let deleted = self.all(delete, read_key).await?;
        let count = deleted.len();

        let delete_pushes = "DELETE FROM pushes WHERE (tenant, lane, device_id) IN (SELECT * FROM v)";
        self.execute(sql(delete_pushes, []).over("tenant, lane, device_id", deleted)).await?;
        Ok(count)
    }

    /// Seals a device's address anew, with the current key. A device that has registered again meanwhile is left as it
    /// is.
    pub async fn reseal_device(&mut self, tenant: TenantKey, device: &Device) -> Result<()> {
        let update = "UPDATE devices SET sealed_address = $4 WHERE tenant = $1 AND id = $2 AND registered_at = $3";
        let sealed = self.keys().seal_json(&address_owner(tenant, &device.user), &device.address)?;
        self.execute(sql(update, values![tenant, device.id, device.registered_at, sealed])).await
    }

    /// Returns up to `limit` devices whose receipt is due, each with its ticket. Expo answers a push with a ticket, and
    /// reports how it went later, in a receipt.
    ///
    /// Each receipt is due again once its ticket is twice as old, unless that would be past a push's lifetime.
    pub async fn take_tickets(&mut self, tenant: TenantKey, limit: usize) -> Result<Vec<(String, Device)>> {
        let now = Timestamp::now();
        self.lock_pushes(tenant).await?;
        let update = format!(
            "UPDATE devices SET receipt_at = CASE WHEN ticket_at > $4 THEN $2 + ($2 - ticket_at) END
             WHERE tenant = $1 AND id IN (SELECT id FROM devices WHERE tenant = $1 AND receipt_at <= $2 LIMIT $3)
             RETURNING ticket, {DEVICE}, {HISTORY}"
        );
        let retried_since = now.minus(PUSH_LIFETIME / 2);
        let rows = self.rows(sql(update, values![tenant, now, limit, retried_since])).await?;
        self.commit().await?;

        let mut tickets = Vec::new();
        for mut row in rows {
            let ticket = row.get()?;
            if let Some(device) = read_intact_device(&mut row, tenant, self.keys())? {
                tickets.push((ticket, device));
            }
        }
        Ok(tickets)
    }

    /// Forgets these devices' tickets, so that their receipts are not asked for again.
    pub async fn drop_tickets(&mut self, tenant: TenantKey, devices: &[DeviceId]) -> Result<()> {
        let update = "UPDATE devices SET ticket = NULL, receipt_at = NULL WHERE (id, tenant) IN (SELECT * FROM v)";
        self.lock_pushes(tenant).await?;
        self.execute(sql(update, []).over("id, tenant", devices.iter().map(|&id| values![id, tenant]))).await?;
        self.commit().await
    }

    pub(super) async fn open_devices(&mut self, tenant: TenantKey, query: Sql) -> Result<Vec<Device>> {
        self.rows(query).await?.iter_mut().map(|row| read_device(row, tenant, self.keys())).collect()
    }
}

/// Adds the `WHERE` clause for `filter` to the `start` of a statement.
fn filtered(start: &str, tenant: TenantKey, filter: DeviceFilter) -> Sql {
    // With a user, `+ 0` keeps the planner from an index that would walk all of the tenant's devices.
    let tenant_column = if filter.user.is_some() { "tenant + 0" } else { "tenant" };
    let mut query = sql(format!("{start} WHERE {tenant_column} = $1"), values![tenant]);
    query.and("user_id =", filter.user);
    query.and("id =", filter.id);
    query
}

/// Reads a device, or returns `None` if it is damaged. Its row is left as it is, since registering it again mends it.
pub(super) fn read_intact_device(row: &mut Row, tenant: TenantKey, keys: &Keyring) -> Result<Option<Device>> {
    let id: DeviceId = row.peek()?;
    unless_damaged("device", id, read_device(row, tenant, keys))
}

fn read_device(row: &mut Row, tenant: TenantKey, keys: &Keyring) -> Result<Device> {
    let id = row.get()?;
    let user = row.get()?;
    let address: DeviceAddress = keys.open_json(&address_owner(tenant, &user), &row.get::<Vec<u8>>()?)?;
    Ok(Device {
        id,
        provider: address.provider,
        environment: address.environment,
        state: row.get()?,
        registered_at: row.get()?,
        badge: row.nullable()?,
        failures: row.get()?,
        history: read_history(row)?,
        user,
        address,
    })
}

/// Returns what a device's address is bound to when it is sealed, so that it cannot be opened in another row.
pub(super) fn address_owner(tenant: TenantKey, user: &UserId) -> Vec<u8> {
    format!("device of {user} in tenant {}", tenant.0).into_bytes()
}
