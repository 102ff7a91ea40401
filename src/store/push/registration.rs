//! Stores the devices that users register. A token has one owner in a tenant, and a user has a limited number of
//! devices.
//!
//! Many users register at once when an app is released, so a registration locks only its user and its token. It waits
//! for the lock on the tenant's pushes only if another device must go. In the SQL, `v` is the table of the rows that
//! are passed to `over`.

use super::{
    HISTORY,
    cursors::cursors_lock,
    devices::{DEVICE, address_owner},
};
use crate::{
    crypto::hash_parts,
    model::{Device, DeviceAddress, DeviceId, Result, TenantKey, Timestamp, limits, stored::record::DeviceRecord},
    store::{
        Db,
        db::{NamedLock, Sql, sql, values},
    },
};
use std::slice;

impl Db {
    /// Registers again a device that the user has already, which makes it active. Returns `None` if they have none with
    /// this token.
    pub async fn renew_device(&mut self, tenant: TenantKey, given: &DeviceRecord) -> Result<Option<Device>> {
        let DeviceRecord { user_id: user, address, badge, .. } = given;
        // A browser has no badge, so its null stays.
        let update = format!(
            "UPDATE devices SET sealed_address = $4, state = 'active', registered_at = $5, receipt_at = NULL,
                 badge = CASE WHEN badge IS NOT NULL THEN $6 END
             WHERE fingerprint = $3 AND tenant = $1 AND user_id = $2
             RETURNING {DEVICE}, {HISTORY}"
        );
        let sealed = self.keys().seal_json(&address_owner(tenant, user), address)?;
        let arguments = values![tenant, user, fingerprint(address), sealed, Timestamp::now(), badge.unwrap_or(0)];
        Ok(self.open_devices(tenant, sql(update, arguments)).await?.pop())
    }

    /// Registers a device. It takes the token from any other user who has it, and drops the user's oldest devices
    /// beyond the limit.
    pub async fn add_device(&mut self, tenant: TenantKey, new: &DeviceRecord) -> Result<Option<Device>> {
        // Everyone takes these in the same order, so that they cannot deadlock.
        let locks = [
            cursors_lock(tenant).shared(),
            NamedLock::new("devices of user", tenant, &new.user_id),
            NamedLock::new("device token", tenant, new.address.token()),
        ];
        self.begin_write_holding(&locks).await?;
        self.begin_pushing(tenant).await?;

        let mut device = self.add_device_if_room(tenant, new).await?;
        if device.is_none() {
            device = self.add_device_in_place_of_others(tenant, new).await?;
        }
        self.commit().await?;
        Ok(device)
    }

    /// Stores the device, unless its token is registered already or its user is at the limit.
    async fn add_device_if_room(&mut self, tenant: TenantKey, new: &DeviceRecord) -> Result<Option<Device>> {
        // `+ 0` keeps the planner from an index that would walk all of the tenant's devices.
        let device_count = "SELECT count(*) FROM devices d WHERE d.user_id = v.user_id AND d.tenant + 0 = $1";
        let has_room = format!("({device_count}) < {}", limits::DEVICES);
        let mut insert = self.insert_devices_where(&has_room, tenant, slice::from_ref(new))?;
        insert.push(format!("RETURNING {DEVICE}, {HISTORY}"));
        Ok(self.open_devices(tenant, insert).await?.pop())
    }

    /// Stores the device, and deletes those that must go for it with their queued pushes.
    async fn add_device_in_place_of_others(&mut self, tenant: TenantKey, new: &DeviceRecord) -> Result<Option<Device>> {
        let DeviceRecord { user_id: user, address, .. } = new;
        self.lock_pushes_too(tenant).await?;

        let delete_from_others = "DELETE FROM devices WHERE fingerprint = $3 AND tenant = $1 AND user_id <> $2";
        self.delete_devices(tenant, sql(delete_from_others, values![tenant, user, fingerprint(address)])).await?;

        self.insert_devices(tenant, slice::from_ref(new)).await?;
        let device = self.renew_device(tenant, new).await?;

        let delete_oldest = "DELETE FROM devices
            WHERE user_id = $2 AND tenant = $1 AND id NOT IN (
                SELECT id FROM devices WHERE user_id = $2 AND tenant = $1 ORDER BY registered_at DESC LIMIT $3)";
        self.delete_devices(tenant, sql(delete_oldest, values![tenant, user, limits::DEVICES])).await?;
        Ok(device)
    }

    /// Stores the devices as they are given, and skips those that exist.
    pub(in crate::store) async fn insert_devices(&mut self, tenant: TenantKey, new: &[DeviceRecord]) -> Result<()> {
        let insert = self.insert_devices_where("TRUE", tenant, new)?;
        self.execute(insert).await
    }

    /// Returns the statement that stores those of the devices that meet `condition` and do not exist.
    fn insert_devices_where(&self, condition: &str, tenant: TenantKey, new: &[DeviceRecord]) -> Result<Sql> {
        const COLUMNS: &str = "id, user_id, fingerprint, sealed_address, lane, state, registered_at, badge";
        let row = |DeviceRecord { user_id, address, id, state, registered_at, badge }: &DeviceRecord| {
            let is_phone = address.subscription.is_none();
            Ok(values![
                id.unwrap_or_else(DeviceId::generate),
                user_id,
                fingerprint(address),
                self.keys().seal_json(&address_owner(tenant, user_id), address)?,
                address.lane(),
                state.unwrap_or_default(),
                registered_at.map_or_else(Timestamp::now, |time| time.0),
                is_phone.then_some(badge.unwrap_or(0)),
            ])
        };
        let rows = new.iter().map(row).collect::<Result<Vec<_>>>()?;
        let insert = format!(
            "INSERT INTO devices (tenant, {COLUMNS}) SELECT $1, v.* FROM v WHERE {condition} ON CONFLICT DO NOTHING"
        );
        Ok(sql(insert, values![tenant]).over(COLUMNS, rows))
    }
}

fn fingerprint(address: &DeviceAddress) -> Vec<u8> {
    hash_parts([address.provider.as_str(), address.token()]).into()
}
