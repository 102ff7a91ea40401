//! Finding users.

use crate::{
    model::{Ban, Code, Profile, Result, Timestamp, User, UserId},
    search::Needle,
    service::{
        chat::{Page, Paging},
        node::Caller,
    },
    store::{DeviceFilter, NameKey},
};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserDetails {
    #[serde(flatten)]
    user: User,
    online: bool,
    /// When they last connected or left.
    #[schema(required)]
    last_seen_at: Option<Timestamp>,
    #[schema(required)]
    erased_at: Option<Timestamp>,
    #[schema(required)]
    ban: Option<Ban>,
}

pub async fn list(caller: &Caller, q: Option<&str>, paging: Paging) -> Result<Page<User>> {
    caller.actor.require_backend_itself("list users without ids")?;
    let tenant = caller.tenant.key;
    let mut db = caller.snapshot().await?;
    let Some(q) = q else {
        let pager = paging.open::<UserId>("users", 20, 100)?;
        let users = db.user_page(tenant, pager.after.as_ref(), pager.wanted()).await?;
        return pager.page(db.cursor, users, |last| last.id.clone());
    };
    Needle::new("q", q)?;
    let pager = paging.open::<NameKey>("named users", 20, 100)?;
    let found = db.users_named(tenant, q, pager.after.clone(), pager.wanted()).await?;
    let Page { items, next_page_token, cursor } =
        pager.page(db.cursor, found, |(name, user)| (name.clone(), user.id.clone()))?;
    Ok(Page { items: items.into_iter().map(|(_, user)| user).collect(), next_page_token, cursor })
}

/// Someone may be known by nothing but a ban, a visit or a device.
pub async fn get(caller: &Caller, id: UserId) -> Result<UserDetails> {
    caller.actor.require_backend_itself("read a user")?;
    caller.tenant.note_movers();
    let online = caller.tenant.presence.lock().is_online(&id);
    let tenant = caller.tenant.key;
    let ids = std::slice::from_ref(&id);
    let mut db = caller.snapshot().await?;
    let user = db.users(tenant, ids).await?.pop();
    let ban = db.ban(tenant, &id).await?;
    let erased_at = db.accounts(tenant, ids).await?.pop().and_then(|(_, account)| account.erased_at);
    let last_seen_at = if online { Some(Timestamp::now()) } else { db.last_seen(tenant, &id).await? };
    let is_known = user.is_some() || ban.is_some() || last_seen_at.is_some();
    if !is_known && db.devices(tenant, DeviceFilter { user: Some(&id), id: None }, None, 1).await?.is_empty() {
        return Err(Code::NotFound.because("no such user"));
    }
    Ok(UserDetails {
        user: user.unwrap_or_else(|| User::new(id, Profile::default())),
        online,
        last_seen_at,
        erased_at,
        ban,
    })
}
