use super::Caller;
use crate::{model::*, rules::PutProfile};

pub async fn me(caller: &Caller) -> Result<User> {
    find(caller, caller.actor.require_user()?).await
}

pub async fn put(caller: &Caller, user: UserId, profile: Profile) -> Result<User> {
    caller.run(PutProfile { user, profile }).await
}

/// A user who was never stored has an empty profile.
pub(super) async fn find(caller: &Caller, id: &UserId) -> Result<User> {
    let stored = caller.reader().await?.users(caller.tenant.key, std::slice::from_ref(id)).await?.pop();
    Ok(stored.unwrap_or_else(|| User::new(id.clone(), Profile::default())))
}
