use super::Caller;
use crate::{model::*, rules::check_bans};

pub async fn set(caller: &Caller, user: UserId, is_banned: bool) -> Result<()> {
    caller.actor.require_backend("ban a user")?;
    let tenant = &caller.tenant;
    let bans = &tenant.policy().bans;
    if is_banned && !bans.contains(&user) {
        check_bans(bans.len() + 1)?;
    }
    let mut db = tenant.store.writer().await?;
    db.begin_write().await?;
    db.tenant_for_change(&tenant.id).await?;
    db.set_ban(tenant.key, &user, is_banned).await?;
    db.commit().await?;
    tenant.reload_everywhere(&mut db).await
}
