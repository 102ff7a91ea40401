use super::tenants::{self, TenantRecord};
use crate::{
    model::{AuditAction, Result, Settings, SettingsPatch},
    service::node::Caller,
};
use serde_json::json;

pub async fn get(caller: &Caller) -> Result<Settings> {
    caller.actor.require_backend_itself("read the settings")?;
    caller.tenant.reload(&mut caller.reader().await?).await?;
    Ok(Settings::clone(&caller.terms()))
}

pub async fn update(caller: &Caller, patch: SettingsPatch) -> Result<Settings> {
    caller.actor.require_backend_itself("change the settings")?;
    let changed = change(caller, |tenant| {
        let old = json!(tenant.settings);
        patch.apply_to(&mut tenant.settings)?;
        let new = json!(tenant.settings);
        let changed = new.as_object().into_iter().flatten().filter(|(name, value)| old[name] != **value);
        // The word list is too long to show.
        Ok(changed
            .map(|(name, value)| if value.is_array() { name.clone() } else { format!("{name}={value}") })
            .collect::<Vec<_>>())
    })
    .await?;
    if !changed.is_empty() {
        caller.audit(AuditAction::SettingsChanged, "", &changed.join(", ")).await?;
    }
    Ok(Settings::clone(&caller.terms()))
}

/// Changes the caller's tenant, and tells all nodes.
pub(super) async fn change<T>(caller: &Caller, edit: impl FnOnce(&mut TenantRecord) -> Result<T>) -> Result<T> {
    let _turn = caller.take_turn(&caller.tenant.shares.writes).await?;
    let result = tenants::change(&caller.tenant.store, &caller.tenant.id, edit).await?;
    caller.tenant.reload_everywhere(&mut caller.patient().reader().await?).await.map(|()| result)
}
