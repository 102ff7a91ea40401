use crate::{
    model::{Profile, Result, User, UserId},
    rules::PutProfile,
    service::node::Caller,
};

pub async fn put(caller: &Caller, user: UserId, profile: Profile) -> Result<User> {
    if caller.run(PutProfile { user: user.clone(), profile: profile.clone() }).await? {
        caller.tenant.show_profile(&user, false).await?;
    }
    Ok(User::new(user, profile))
}
