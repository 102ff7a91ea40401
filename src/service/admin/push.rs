//! The push providers, and finding out why a push does not arrive.

use crate::{
    model::{
        AuditAction, Code, Device, DeviceId, Error, ProviderName, PushOutcome, PushProvider, PushVerdict, Result,
        UserId, limits,
    },
    push::{Notification, Parcel},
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

const TEST_LIFETIME: Duration = Duration::from_secs(300);

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct TestedDevice {
    device_id: DeviceId,
    provider: ProviderName,
    #[serde(flatten)]
    outcome: PushOutcome,
}

pub async fn set_provider(caller: &Caller, name: ProviderName, credentials: Value) -> Result<PushProvider> {
    require_settable(caller, name)?;
    caller.tenant.push.check_credentials(name, &credentials).await?;
    let mut db = caller.writer().await?;
    db.set_push_provider(caller.tenant.key, name, &credentials).await?;
    db.retry_pushes(caller.tenant.key, name).await?;
    drop(db);
    caller.audit(AuditAction::ProviderChanged, name.as_str(), "set").await?;
    provider(&caller.patient(), name).await
}

pub async fn delete_provider(caller: &Caller, name: ProviderName) -> Result<()> {
    require_settable(caller, name)?;
    caller.writer().await?.delete_push_provider(caller.tenant.key, name).await?;
    caller.audit(AuditAction::ProviderChanged, name.as_str(), "deleted").await
}

fn require_settable(caller: &Caller, name: ProviderName) -> Result<()> {
    caller.actor.require_backend_itself("manage push providers")?;
    if name == ProviderName::WebPush {
        Err(Error::invalid("name", "webpush needs no account, and keeps its key"))
    } else {
        Ok(())
    }
}

pub async fn provider(caller: &Caller, name: ProviderName) -> Result<PushProvider> {
    providers(caller)
        .await?
        .items
        .into_iter()
        .find(|it| it.name == name)
        .ok_or_else(|| Code::NotFound.because(not_set(name)))
}

pub async fn providers(caller: &Caller) -> Result<Page<PushProvider>> {
    caller.actor.require_backend_itself("manage push providers")?;
    devices::public_key(caller).await?;
    let mut db = caller.snapshot().await?;
    Ok(Page { items: db.push_providers(caller.tenant.key, None).await?, next_page_token: None, cursor: db.cursor })
}

pub async fn devices_of(caller: &Caller, user: &UserId, paging: Paging) -> Result<Page<Device>> {
    caller.actor.require_backend_itself("list a user's devices")?;
    devices::list(caller, user, paging).await
}

/// Also to a disabled device, which is active again if it works.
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
    let notice = Arc::new(Notification {
        title: "Test".into(),
        body: "Push works.".into(),
        conversation_id: None,
        message_id: None,
    });
    let parcels = devices.into_iter().map(|device| Parcel {
        device,
        notice: Some(notice.clone()),
        badge,
        lifetime: TEST_LIFETIME,
    });
    let caller = caller.patient();
    Ok(Page {
        items: try_join_all(parcels.map(|parcel| test_one(&caller, parcel))).await?,
        next_page_token: None,
        cursor,
    })
}

async fn test_one(caller: &Caller, parcel: Parcel) -> Result<TestedDevice> {
    let device = &parcel.device;
    let parcels = std::slice::from_ref(&parcel);
    let provider = caller.tenant.push.find(&mut caller.reader().await?, device.provider).await?;
    let outcome = match provider {
        Some(provider) => provider.send(parcels, &caller.terms().push_contact).await.pop(),
        None => None,
    };
    let unset = || PushOutcome { result: PushVerdict::Refused, detail: not_set(device.provider), ..Default::default() };
    let outcome = outcome.unwrap_or_else(unset);
    caller.writer().await?.settle_pushes(caller.tenant.key, &[(device, Some(parcel.badge), &outcome)], &[]).await?;
    Ok(TestedDevice { device_id: device.id, provider: device.provider, outcome })
}

fn not_set(name: ProviderName) -> String {
    format!("the provider {} is not set", name.as_str())
}
