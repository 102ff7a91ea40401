//! The routes for users. A user reads their own profile and those of people they chat with. An app's backend also
//! searches all users, sets their profiles, and exports or erases their data.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::{JsonBody, Path, Query},
    model::{Profile, Result, User, UserId},
    service::{
        admin::{
            directory::{self, UserDetails},
            erasure, profiles, user_export,
        },
        chat::{Page, users},
        node::Caller,
    },
};
use axum::{
    Json,
    body::Body,
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
};

/// Get the caller's profile
#[utoipa::path(get, path = "/v1/me", tag = "Users", responses((status = 200, description = "The caller", body = User)))]
pub async fn get_me(caller: Caller) -> Result<Json<User>> {
    users::me(&caller).await.map(Json)
}

/// Look users up
///
/// By `ids`, a user gets those who are or were in one of their conversations. Without, it is for the backend: all
/// users or those that `q` finds, 20 a page and up to 100.
#[utoipa::path(get, path = "/v1/users", tag = "Users",
    params(
        ("ids" = Option<Vec<String>>, Query, max_items = 100, description = "Repeated, or separated by commas"),
        ("q" = Option<String>, Query, max_length = 200, description = "The start of an id, name, username or email"),
        PageParams<100>,
    ),
    responses((status = 200, description = "A page", body = Page<User>)))]
pub async fn list_users(
    caller: Caller,
    Query(paging): Query<PageQuery>,
    Query(pairs): Query<Vec<(String, String)>>,
) -> Result<Json<Page<User>>> {
    // `ids` may be repeated, which a struct cannot be parsed from, so the parameters are read as pairs.
    let values_of = |wanted| pairs.iter().filter(move |(name, _)| name == wanted).map(|(_, value)| value.clone());
    let ids: Vec<_> = values_of("ids").collect();
    let search_text = values_of("q").next();

    // Only the backend may list all users, so a user who gives neither parameter is taken to be asking by id.
    let is_lookup_by_id = !ids.is_empty() || (search_text.is_none() && caller.actor.user().is_some());
    let page = if is_lookup_by_id {
        users::by_ids(&caller, &ids).await?
    } else {
        directory::list(&caller, search_text.as_deref(), paging.into()).await?
    };
    Ok(Json(page))
}

/// Get a user
///
/// For the backend.
#[utoipa::path(get, path = "/v1/users/{id}", tag = "Users", params(("id" = UserId, Path)),
    responses((status = 200, description = "The user", body = UserDetails)))]
pub async fn get_user(caller: Caller, path: Path) -> Result<Json<UserDetails>> {
    directory::get(&caller, path.get("id")?).await.map(Json)
}

/// Replace a user's profile
///
/// For the backend.
#[utoipa::path(put, path = "/v1/users/{id}", tag = "Users", params(("id" = UserId, Path)),
    request_body = Option<Profile>, responses((status = 200, description = "The user", body = User)))]
pub async fn put_user(caller: Caller, path: Path, JsonBody(profile): JsonBody<Profile>) -> Result<Json<User>> {
    profiles::put(&caller, path.get("id")?, profile).await.map(Json)
}

/// Export a user's data
///
/// For the backend. The keys are `user`, `memberships`, `messages` (those they sent), `reactions`, `blockedIds`, `projects`,
/// `reports` (those they filed) and `devices`.
#[utoipa::path(get, path = "/v1/users/{id}/export", tag = "Users", params(("id" = UserId, Path)),
    responses((status = 200, description = "One document, streamed", body = std::collections::BTreeMap<String, serde_json::Value>)))]
pub async fn export_user(caller: Caller, path: Path) -> Result<impl IntoResponse> {
    let chunks = user_export::export(&caller, path.get("id")?).await?;
    Ok(([(CONTENT_TYPE, "application/json")], Body::from_stream(chunks)))
}

/// Erase a user
///
/// For the backend. Their messages become tombstones, and a token that is still valid starts an empty account.
#[utoipa::path(delete, path = "/v1/users/{id}", tag = "Users", params(("id" = UserId, Path)),
    responses((status = 204, description = "Erased")))]
pub async fn erase_user(caller: Caller, path: Path) -> Result<StatusCode> {
    erasure::erase(&caller, path.get("id")?).await?;
    Ok(StatusCode::NO_CONTENT)
}
