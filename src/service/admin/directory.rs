//! Lets the backend list its tenant's users, search them by name, and see all that the hub knows of one user's state.

use crate::{
    model::{Ban, Code, Profile, Result, Timestamp, User, UserId},
    search::SearchTerm,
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

/// Lists all users in the order of their ids, or those whose names match `q`.
pub async fn list(caller: &Caller, q: Option<&str>, paging: Paging) -> Result<Page<User>> {
    caller.actor.require_backend_itself("list users without ids")?;
    let tenant = caller.tenant.key;
    let mut db = caller.snapshot().await?;
    let Some(q) = q else {
        let pager = paging.open::<UserId>("users", 20, 100)?;
        let users = db.user_page(tenant, pager.after.as_ref(), pager.rows_to_read()).await?;
        return pager.page(db.cursor, users, |last| last.id.clone());
    };

    // This only checks that `q` is a valid search text.
    SearchTerm::new("q", q)?;
    let pager = paging.open::<NameKey>("named users", 20, 100)?;
    let found = db.users_named(tenant, q, pager.after.clone(), pager.rows_to_read()).await?;
    let page = pager.page(db.cursor, found, |(name, user)| (name.clone(), user.id.clone()))?;
    let users = page.items.into_iter().map(|(_, user)| user).collect();
    Ok(Page { items: users, next_page_token: page.next_page_token, cursor: page.cursor })
}

/// Returns a user's details. They need no profile: someone may be known by nothing but a ban, a visit or a device.
pub async fn get(caller: &Caller, id: UserId) -> Result<UserDetails> {
    caller.actor.require_backend_itself("read a user")?;
    // Presence first takes in who has just connected or left.
    caller.tenant.update_presence();
    let online = caller.tenant.presence.lock().is_online(&id);

    let tenant = caller.tenant.key;
    let ids = std::slice::from_ref(&id);
    let mut db = caller.snapshot().await?;
    let user = db.users(tenant, ids).await?.pop();
    let ban = db.ban(tenant, &id).await?;
    let erased_at = db.accounts(tenant, ids).await?.pop().and_then(|(_, account)| account.erased_at);
    let last_seen_at = if online { Some(Timestamp::now()) } else { db.last_seen(tenant, &id).await? };

    let is_known = user.is_some() || ban.is_some() || last_seen_at.is_some();
    if !is_known {
        let devices = db.devices(tenant, DeviceFilter { user: Some(&id), id: None }, None, 1).await?;
        if devices.is_empty() {
            return Err(Code::NotFound.because("no such user"));
        }
    }

    let user = user.unwrap_or_else(|| User::new(id, Profile::default()));
    Ok(UserDetails { user, online, last_seen_at, erased_at, ban })
}
