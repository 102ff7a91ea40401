use crate::{
    api::extract::{Input, Path},
    model::*,
    service::{Caller, users},
};
use axum::Json;

/// Get the caller's profile
#[utoipa::path(get, path = "/v1/me", tag = "Users", responses((status = 200, description = "The caller", body = User)))]
pub async fn get_me(caller: Caller) -> Result<Json<User>> {
    users::me(&caller).await.map(Json)
}

/// Replace a user's profile
///
/// For the backend.
#[utoipa::path(put, path = "/v1/users/{id}", tag = "Users", params(("id" = UserId, Path)),
    request_body = Option<Profile>, responses((status = 200, description = "The user", body = User)))]
pub async fn put_user(caller: Caller, path: Path, Input(profile): Input<Profile>) -> Result<Json<User>> {
    users::put(&caller, path.get("id")?, profile).await.map(Json)
}
