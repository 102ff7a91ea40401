//! The routes with which an app's backend bans users from its whole tenant, and looks up and lifts their bans.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::{JsonBody, Path, Query},
    model::{Ban, NewBan, Result, UserId},
    service::{admin::bans, chat::Page, node::Caller},
};
use axum::{Json, http::StatusCode};

/// Ban a user
///
/// For the backend. The user gets 403 on every node, and their sockets close with 4403. It replaces an earlier ban.
#[utoipa::path(put, path = "/v1/users/{id}/ban", tag = "Users", params(("id" = UserId, Path)),
    request_body = Option<NewBan>, responses((status = 204, description = "Banned")))]
pub async fn ban_user(caller: Caller, path: Path, JsonBody(ban): JsonBody<NewBan>) -> Result<StatusCode> {
    bans::set(&caller, path.get("id")?, Some(ban)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lift a ban
///
/// For the backend.
#[utoipa::path(delete, path = "/v1/users/{id}/ban", tag = "Users", params(("id" = UserId, Path)),
    responses((status = 204, description = "Not banned")))]
pub async fn unban_user(caller: Caller, path: Path) -> Result<StatusCode> {
    bans::set(&caller, path.get("id")?, None).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Get a user's ban
///
/// For the backend. 404 if none is in force.
#[utoipa::path(get, path = "/v1/users/{id}/ban", tag = "Users", params(("id" = UserId, Path)),
    responses((status = 200, description = "The ban", body = Ban)))]
pub async fn get_ban(caller: Caller, path: Path) -> Result<Json<Ban>> {
    bans::get(&caller, &path.get("id")?).await.map(Json)
}

/// List the bans in force
///
/// For the backend. By user id; 100 a page, and up to 1,000.
#[utoipa::path(get, path = "/v1/bans", tag = "Users", params(PageParams<1000>),
    responses((status = 200, description = "A page", body = Page<Ban>)))]
pub async fn list_bans(caller: Caller, Query(paging): Query<PageQuery>) -> Result<Json<Page<Ban>>> {
    bans::list(&caller, paging.into()).await.map(Json)
}
