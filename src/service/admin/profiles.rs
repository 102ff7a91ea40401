//! Lets the backend store a user's profile, such as their display name and picture.

use crate::{
    model::{Profile, Result, User, UserId},
    rules::PutProfile,
    service::node::Caller,
};

/// Stores the profile, and announces it in the user's conversations if others would see a change. The command itself
/// checks that the caller may do this.
pub async fn put(caller: &Caller, user: UserId, profile: Profile) -> Result<User> {
    let has_changed = caller.run(PutProfile { user: user.clone(), profile: profile.clone() }).await?;
    if has_changed {
        caller.tenant.announce_profile(&user, false).await?;
    }
    Ok(User::new(user, profile))
}
