//! Registers, lists and removes the devices on which a user wants push notifications.

use super::{Page, Paging};
use crate::{
    model::{
        Code, Device, DeviceAddress, DeviceId, Error, ProviderName, Result, UserId, limits,
        stored::record::{DeviceRecord, PushKeyRecord},
    },
    push,
    service::node::{Caller, Node},
    store::DeviceFilter,
};
use serde_json::json;

/// Adds a device, or renews it if the user has registered this address before.
pub async fn register(node: &Node, caller: &Caller, address: DeviceAddress) -> Result<Device> {
    let tenant = caller.tenant.key;
    let user = caller.actor.require_user()?;
    let address = address.checked()?;
    caller.tenant.push.check_address(&address).await?;

    // An app sets the badge on its icon while it runs, so the phone shows the user's current unread total.
    let badge = caller.reader().await?.unread_totals(tenant, std::slice::from_ref(user)).await?.pop();
    let given = DeviceRecord { user_id: user.clone(), address, id: None, state: None, registered_at: None, badge };
    let renewed = caller.parallel_writer().await?.renew_device(tenant, &given).await?;
    if let Some(device) = renewed {
        return Ok(device);
    }

    if given.address.provider == ProviderName::WebPush {
        // This makes the tenant's key if it has none yet, since no push can be sent without it.
        public_key(caller).await?;
    }
    let device = caller.parallel_writer().await?.add_device(tenant, &given).await?;
    node.devices_changed.notify_one();
    device.ok_or_else(|| Error::internal("a new device is missing"))
}

pub async fn list_own(caller: &Caller, paging: Paging) -> Result<Page<Device>> {
    list(caller, caller.actor.require_user()?, paging).await
}

pub(in crate::service) async fn list(caller: &Caller, user: &UserId, paging: Paging) -> Result<Page<Device>> {
    let pager = paging.open("devices", limits::DEVICES as i64, 100)?;
    let mut db = caller.snapshot().await?;
    let own = DeviceFilter { user: Some(user), id: None };
    let devices = db.devices(caller.tenant.key, own, pager.after, pager.rows_to_read()).await?;
    pager.page(db.cursor, devices, |last| last.id)
}

/// Removes one of the caller's devices. The backend may remove anyone's.
pub async fn remove(caller: &Caller, id: DeviceId) -> Result<()> {
    let filter = DeviceFilter { user: caller.actor.user(), id: Some(id) };
    let mut db = caller.writer().await?;
    let removed = db.remove_devices(caller.tenant.key, filter).await?;
    if removed == 0 {
        return Err(Code::NotFound.because("no such device"));
    }
    // If this was the tenant's last device, its dispatcher can end.
    db.wake_push_dispatcher(caller.tenant.key).await
}

/// Returns the tenant's public key for Web Push, and makes the key pair when it is first needed.
pub async fn public_key(caller: &Caller) -> Result<String> {
    let tenant = caller.tenant.key;
    let name = ProviderName::WebPush;
    loop {
        let stored = caller.reader().await?.push_providers(tenant, Some(name)).await?.pop();
        if let Some(provider) = stored {
            return push::vapid_public_key(&provider.credentials);
        }

        // Another call may store its key first, so the next round reads back whichever won.
        let mut db = caller.writer().await?;
        let key = json!(PushKeyRecord::generate()?);
        db.add_push_provider(tenant, name, &key).await?;
    }
}
