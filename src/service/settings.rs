use super::Caller;
use crate::{model::*, store::Db};

pub async fn get(caller: &Caller) -> Result<Settings> {
    caller.actor.require_backend("read the settings")?;
    reload(caller, &mut caller.reader().await?).await
}

/// In force on this node at once, and on the others at their next look at the database.
pub async fn update(caller: &Caller, patch: SettingsPatch) -> Result<Settings> {
    caller.actor.require_backend("change the settings")?;
    let mut db = caller.tenant.store.writer().await?;
    db.update_settings(caller.tenant.key, &patch).await?;
    reload(caller, &mut db).await
}

async fn reload(caller: &Caller, db: &mut Db) -> Result<Settings> {
    caller.tenant.reload(db).await?;
    Ok(caller.tenant.policy().settings)
}
