//! Lets the backend set its credentials for the push providers, such as Apple's and Google's. To find out why a push
//! does not arrive, it can also list a user's devices and send them a test.

use crate::{
    model::{
        AuditAction, Code, Device, DeviceId, Error, ProviderName, PushOutcome, PushProvider, PushVerdict, Result,
        UserId, limits,
    },
    push::{Notification, OutgoingPush},
    service::{
        chat::{Page, Paging, devices},
        node::Caller,
    },
    store::DeviceFilter,
};
use futures_util::future::try_join_all;
use serde::Serialize;
use serde_json::Value;
use std::{sync::Arc, time::Duration};
use utoipa::ToSchema;

/// A provider may keep a test push this long for a device that is off.
const TEST_LIFETIME: Duration = Duration::from_secs(300);

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct TestedDevice {
    device_id: DeviceId,
    provider: ProviderName,
    #[serde(flatten)]
    outcome: PushOutcome,
}

/// Stores the credentials, and has the pushes that wait for this provider tried again.
pub async fn set_provider(caller: &Caller, name: ProviderName, credentials: Value) -> Result<PushProvider> {
    require_settable(caller, name)?;
    caller.tenant.push.check_credentials(name, &credentials).await?;

    let mut db = caller.writer().await?;
    db.set_push_provider(caller.tenant.key, name, &credentials).await?;
    db.retry_pushes(caller.tenant.key, name).await?;
    db.wake_push_dispatcher(caller.tenant.key).await?;
    drop(db);

    caller.audit(AuditAction::ProviderChanged, name.as_str(), "set").await?;
    provider(&caller.ignoring_timeouts(), name).await
}

pub async fn delete_provider(caller: &Caller, name: ProviderName) -> Result<()> {
    require_settable(caller, name)?;
    caller.writer().await?.delete_push_provider(caller.tenant.key, name).await?;
    caller.audit(AuditAction::ProviderChanged, name.as_str(), "deleted").await
}

fn require_settable(caller: &Caller, name: ProviderName) -> Result<()> {
    caller.actor.require_backend_itself("manage push providers")?;
    if name == ProviderName::WebPush {
        return Err(Error::invalid("name", "webpush needs no account, and keeps its key"));
    }
    Ok(())
}

pub async fn provider(caller: &Caller, name: ProviderName) -> Result<PushProvider> {
    let all = providers(caller).await?.items;
    let found = all.into_iter().find(|provider| provider.name == name);
    found.ok_or_else(|| Code::NotFound.because(not_set(name)))
}

pub async fn providers(caller: &Caller) -> Result<Page<PushProvider>> {
    caller.actor.require_backend_itself("manage push providers")?;
    // This makes the key for Web Push if there is none yet, so that Web Push is always listed.
    devices::public_key(caller).await?;

    let mut db = caller.snapshot().await?;
    let items = db.push_providers(caller.tenant.key, None).await?;
    Ok(Page { items, next_page_token: None, cursor: db.cursor })
}

pub async fn devices_of(caller: &Caller, user: &UserId, paging: Paging) -> Result<Page<Device>> {
    caller.actor.require_backend_itself("list a user's devices")?;
    devices::list(caller, user, paging).await
}

/// Sends a test push to each of the user's devices, and returns what the providers answered. A disabled device gets one
/// too, and is active again if it works.
pub async fn test(caller: &Caller, user: &UserId) -> Result<Page<TestedDevice>> {
    caller.actor.require_backend_itself("send a test push")?;
    if caller.tenant.fanout.banned_until(user).is_some() {
        return Err(Code::Conflict.because("this user is banned, and gets no push"));
    }

    let tenant = caller.tenant.key;
    let mut db = caller.snapshot().await?;
    let devices = db.devices(tenant, DeviceFilter { user: Some(user), id: None }, None, limits::DEVICES).await?;
    let badge = db.unread_totals(tenant, std::slice::from_ref(user)).await?.iter().sum();
    let cursor = db.cursor;
    drop(db);

    let notification = Arc::new(Notification {
        title: "Test".into(),
        body: "Push works.".into(),
        conversation_id: None,
        message_id: None,
    });
    let pushes = devices.into_iter().map(|device| OutgoingPush {
        device,
        notification: Some(notification.clone()),
        badge,
        lifetime: TEST_LIFETIME,
    });
    let caller = caller.ignoring_timeouts();
    let items = try_join_all(pushes.map(|push| test_device(&caller, push))).await?;
    Ok(Page { items, next_page_token: None, cursor })
}

/// Sends one push, and records its outcome on the device as that of any other push.
async fn test_device(caller: &Caller, push: OutgoingPush) -> Result<TestedDevice> {
    let device = &push.device;
    let provider = caller.tenant.push.find(&mut caller.reader().await?, device.provider).await?;
    let outcome = match provider {
        Some(provider) => provider.send(std::slice::from_ref(&push), &caller.chat_policy().push_contact).await.pop(),
        None => None,
    };
    let outcome = outcome.unwrap_or_else(|| PushOutcome {
        result: PushVerdict::Refused,
        detail: not_set(device.provider),
        ..Default::default()
    });

    let mut db = caller.writer().await?;
    db.settle_pushes(caller.tenant.key, &[(device, Some(push.badge), &outcome)], &[]).await?;
    // The outcome may have left a receipt to fetch, or ended the pause of the device's queued pushes.
    db.wake_push_dispatcher(caller.tenant.key).await?;
    Ok(TestedDevice { device_id: device.id, provider: device.provider, outcome })
}

fn not_set(name: ProviderName) -> String {
    format!("the provider {} is not set", name.as_str())
}
