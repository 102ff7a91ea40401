//! Lets the backend read and change its tenant's settings. They are stored in the tenant's row, of which each node
//! keeps a copy in memory.

use super::tenants::{self, TenantRecord};
use crate::{
    model::{AuditAction, Result, Settings, SettingsPatch},
    service::node::Caller,
};
use serde_json::{Value, json};

pub async fn get(caller: &Caller) -> Result<Settings> {
    caller.actor.require_backend_itself("read the settings")?;
    // Another node may have changed them a moment ago.
    caller.tenant.reload(&mut caller.reader().await?).await?;
    Ok(Settings::clone(&caller.chat_policy()))
}

pub async fn update(caller: &Caller, patch: SettingsPatch) -> Result<Settings> {
    caller.actor.require_backend_itself("change the settings")?;
    let changes = change(caller, |tenant| {
        let old = json!(tenant.settings);
        patch.apply_to(&mut tenant.settings)?;
        Ok(describe_changes(&old, &json!(tenant.settings)))
    })
    .await?;

    if !changes.is_empty() {
        caller.audit(AuditAction::SettingsChanged, "", &changes.join(", ")).await?;
    }
    Ok(Settings::clone(&caller.chat_policy()))
}

/// Describes each setting that differs as `name=value`, for the audit trail. A list, such as that of blocked words, is
/// too long to show, and is only named.
fn describe_changes(old: &Value, new: &Value) -> Vec<String> {
    let Some(settings) = new.as_object() else { return Vec::new() };
    settings
        .iter()
        .filter(|(name, value)| old[name] != **value)
        .map(|(name, value)| if value.is_array() { name.clone() } else { format!("{name}={value}") })
        .collect()
}

/// Edits the row of the caller's tenant, and has all nodes reload it.
pub(super) async fn change<T>(caller: &Caller, edit: impl FnOnce(&mut TenantRecord) -> Result<T>) -> Result<T> {
    let _permits = caller.acquire(&caller.tenant.shares.writes).await?;
    let result = tenants::change(&caller.tenant.store, &caller.tenant.id, edit).await?;

    let mut db = caller.ignoring_timeouts().reader().await?;
    caller.tenant.reload_everywhere(&mut db).await?;
    Ok(result)
}
