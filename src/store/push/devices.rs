use super::{HISTORY, read_history};
use crate::{
    crypto::{Keyring, hash_parts},
    model::{Address, Device, DeviceId, Result, TenantKey, Timestamp, UserId, limits, stored::record::DeviceRecord},
    store::{
        Db,
        db::{Row, Sql, sql, values},
        unless_damaged,
    },
};

pub(super) const DEVICE: &str = "id, user_id, sealed_address, state, registered_at, badge, failures";

#[derive(Clone, Copy, Default)]
pub struct DeviceFilter<'a> {
    pub user: Option<&'a UserId>,
    pub id: Option<DeviceId>,
}

impl Db {
    /// The newest first.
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

    /// `None` if the user does not have its token yet.
    pub async fn renew_device(&mut self, tenant: TenantKey, given: &DeviceRecord) -> Result<Option<Device>> {
        let DeviceRecord { user_id: user, address, badge, .. } = given;
        let update = format!(
            "UPDATE devices SET sealed_address = $4, state = 'active', registered_at = $5, receipt_at = NULL,
             badge = CASE WHEN badge IS NOT NULL THEN $6 END
             WHERE fingerprint = $3 AND tenant = $1 AND user_id = $2 RETURNING {DEVICE}, {HISTORY}"
        );
        let sealed = self.keys().seal_json(&owner(tenant, user), address)?;
        let query =
            sql(update, values![tenant, user, fingerprint(address), sealed, Timestamp::now(), badge.unwrap_or(0)]);
        Ok(self.open_devices(tenant, query).await?.pop())
    }

    /// Takes the token from anyone else who has it, and drops the user's oldest devices beyond the limit.
    pub async fn add_device(&mut self, tenant: TenantKey, new: &DeviceRecord) -> Result<Option<Device>> {
        let DeviceRecord { user_id: user, address, .. } = new;
        self.begin_write().await?;
        self.begin_pushing(tenant).await?;
        let delete = "DELETE FROM devices WHERE fingerprint = $3 AND tenant = $1 AND user_id <> $2";
        self.delete_devices(tenant, sql(delete, values![tenant, user, fingerprint(address)])).await?;
        self.insert_devices(tenant, std::slice::from_ref(new)).await?;
        let device = self.renew_device(tenant, new).await?;
        let delete = "DELETE FROM devices WHERE user_id = $2 AND tenant = $1 AND id NOT IN (
            SELECT id FROM devices WHERE user_id = $2 AND tenant = $1 ORDER BY registered_at DESC LIMIT $3)";
        self.delete_devices(tenant, sql(delete, values![tenant, user, limits::DEVICES])).await?;
        self.commit().await.map(|()| device)
    }

    pub(in crate::store) async fn insert_devices(&mut self, tenant: TenantKey, new: &[DeviceRecord]) -> Result<()> {
        const COLUMNS: &str = "id, user_id, fingerprint, sealed_address, lane, state, registered_at, badge";
        let row = |DeviceRecord { user_id, address, id, state, registered_at, badge }: &DeviceRecord| {
            Ok(values![
                id.unwrap_or_else(DeviceId::generate),
                user_id,
                fingerprint(address),
                self.keys().seal_json(&owner(tenant, user_id), address)?,
                address.lane(),
                state.unwrap_or_default(),
                registered_at.map_or_else(Timestamp::now, |time| time.0),
                address.subscription.is_none().then_some(badge.unwrap_or(0)),
            ])
        };
        let rows = new.iter().map(row).collect::<Result<Vec<_>>>()?;
        let insert =
            format!("INSERT INTO devices (tenant, {COLUMNS}) SELECT $1, v.* FROM v WHERE TRUE ON CONFLICT DO NOTHING");
        self.execute(sql(insert, values![tenant]).over(COLUMNS, rows)).await
    }

    /// Gives how many there were.
    pub async fn remove_devices(&mut self, tenant: TenantKey, filter: DeviceFilter<'_>) -> Result<usize> {
        self.lock_pushes(tenant).await?;
        let removed = self.delete_devices(tenant, filtered("DELETE FROM devices", tenant, filter)).await?;
        self.commit().await.map(|()| removed)
    }

    /// With their pushes.
    pub(super) async fn delete_devices(&mut self, tenant: TenantKey, mut delete: Sql) -> Result<usize> {
        delete.push("RETURNING lane, id");
        let gone = self.all(delete, |row| Ok(values![tenant, row.get::<String>()?, row.get::<DeviceId>()?])).await?;
        let count = gone.len();
        let delete = "DELETE FROM pushes WHERE (tenant, lane, device_id) IN (SELECT * FROM v)";
        self.execute(sql(delete, []).over("tenant, lane, device_id", gone)).await.map(|()| count)
    }

    /// One that has been registered again meanwhile is left as it is.
    pub async fn reseal_device(&mut self, tenant: TenantKey, device: &Device) -> Result<()> {
        let update = "UPDATE devices SET sealed_address = $4 WHERE tenant = $1 AND id = $2 AND registered_at = $3";
        let sealed = self.keys().seal_json(&owner(tenant, &device.user), &device.address)?;
        self.execute(sql(update, values![tenant, device.id, device.registered_at, sealed])).await
    }

    /// Devices whose receipt is due, each with its ticket. Each is due again once its ticket is twice as old.
    pub async fn take_tickets(&mut self, tenant: TenantKey, limit: usize) -> Result<Vec<(String, Device)>> {
        let now = Timestamp::now();
        self.lock_pushes(tenant).await?;
        let update = format!(
            "UPDATE devices SET receipt_at = CASE WHEN ticket_at > $4 THEN $2 + ($2 - ticket_at) END
             WHERE tenant = $1 AND id IN (SELECT id FROM devices WHERE tenant = $1 AND receipt_at <= $2 LIMIT $3)
             RETURNING ticket, {DEVICE}, {HISTORY}"
        );
        let rows = self.rows(sql(update, values![tenant, now, limit, now.minus(super::PUSH_LIFETIME / 2)])).await?;
        self.commit().await?;
        let mut tickets = Vec::new();
        for mut row in rows {
            let ticket = row.get()?;
            tickets.extend(read_intact_device(&mut row, tenant, self.keys())?.map(|device| (ticket, device)));
        }
        Ok(tickets)
    }

    pub async fn has_due_tickets(&mut self, tenant: TenantKey) -> Result<bool> {
        let select = "SELECT id FROM devices WHERE tenant = $1 AND receipt_at <= $2 LIMIT 1";
        Ok(!self.rows(sql(select, values![tenant, Timestamp::now()])).await?.is_empty())
    }

    pub async fn drop_tickets(&mut self, tenant: TenantKey, devices: &[DeviceId]) -> Result<()> {
        let update = "UPDATE devices SET ticket = NULL, receipt_at = NULL WHERE (id, tenant) IN (SELECT * FROM v)";
        self.lock_pushes(tenant).await?;
        self.execute(sql(update, []).over("id, tenant", devices.iter().map(|&id| values![id, tenant]))).await?;
        self.commit().await
    }

    async fn open_devices(&mut self, tenant: TenantKey, query: Sql) -> Result<Vec<Device>> {
        self.rows(query).await?.iter_mut().map(|row| read_device(row, tenant, self.keys())).collect()
    }
}

fn filtered(start: &str, tenant: TenantKey, filter: DeviceFilter) -> Sql {
    let by_user = if filter.user.is_some() { "+ 0" } else { "" };
    let mut query = sql(format!("{start} WHERE tenant {by_user} = $1"), values![tenant]);
    query.and("user_id =", filter.user);
    query.and("id =", filter.id);
    query
}

/// Gives `None` for a damaged device. It is left as it is, since registering it again mends it.
pub(super) fn read_intact_device(row: &mut Row, tenant: TenantKey, keys: &Keyring) -> Result<Option<Device>> {
    let id: DeviceId = row.peek()?;
    unless_damaged("device", id, read_device(row, tenant, keys))
}

fn read_device(row: &mut Row, tenant: TenantKey, keys: &Keyring) -> Result<Device> {
    let id = row.get()?;
    let user = row.get()?;
    let address: Address = keys.open_json(&owner(tenant, &user), &row.get::<Vec<u8>>()?)?;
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

fn fingerprint(address: &Address) -> Vec<u8> {
    hash_parts([address.provider.as_str(), address.token()]).into()
}

fn owner(tenant: TenantKey, user: &UserId) -> Vec<u8> {
    format!("device of {user} in tenant {}", tenant.0).into_bytes()
}
