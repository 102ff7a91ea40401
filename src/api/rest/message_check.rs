//! The routes with which an app's backend sets up its message check: an endpoint of its own, which Tidings asks
//! before it stores what a user wrote.

use crate::{
    api::extract::JsonBody,
    model::{MessageCheck, NewMessageCheck, Result},
    service::{admin::message_check, node::Caller},
};
use axum::{Json, http::StatusCode};

/// Set the check before delivery
///
/// For the backend. The endpoint allows, rewrites or refuses each message, title and file name of a user.
#[utoipa::path(put, path = "/v1/message-check", tag = "Moderation", request_body = NewMessageCheck,
    responses((status = 200, description = "The check, with its secret", body = MessageCheck)))]
pub async fn put_message_check(caller: Caller, JsonBody(new): JsonBody<NewMessageCheck>) -> Result<Json<MessageCheck>> {
    message_check::put(&caller, new).await.map(Json)
}

/// Get the check before delivery
///
/// For the backend. 404 if none is set.
#[utoipa::path(get, path = "/v1/message-check", tag = "Moderation",
    responses((status = 200, description = "The check", body = MessageCheck)))]
pub async fn get_message_check(caller: Caller) -> Result<Json<MessageCheck>> {
    message_check::get(&caller).await.map(Json)
}

/// Remove the check before delivery
///
/// For the backend.
#[utoipa::path(delete, path = "/v1/message-check", tag = "Moderation",
    responses((status = 204, description = "None is set")))]
pub async fn delete_message_check(caller: Caller) -> Result<StatusCode> {
    message_check::delete(&caller).await?;
    Ok(StatusCode::NO_CONTENT)
}
