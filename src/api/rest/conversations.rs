//! The routes that create, read, change and delete one conversation.
//!
//! `/me` under a conversation is the caller's private view of it, such as whether they have muted or archived it.

use super::created_or_existing;
use crate::{
    api::extract::{JsonBody, Path, Query},
    model::{Conversation, ConversationId, ConversationPatch, MePatch, NewConversation, Result},
    service::{admin::deletion, chat::conversations, node::Caller},
};
use axum::{Json, http::StatusCode, response::IntoResponse};
use serde::Deserialize;
use utoipa::IntoParams;

/// Start a conversation
///
/// A direct conversation is unique for its two users and its context's type and id.
#[utoipa::path(post, path = "/v1/conversations", tag = "Conversations", request_body = NewConversation, responses(
    (status = 201, description = "Created", body = Conversation),
    (status = 200, description = "The existing direct conversation, or a repeat", body = Conversation),
))]
pub async fn create_conversation(
    caller: Caller,
    JsonBody(new): JsonBody<NewConversation>,
) -> Result<impl IntoResponse> {
    conversations::create(&caller, new).await.map(created_or_existing)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ViewQuery {
    /// Also answers a viewer of an open group, with no `members` and with `me` null.
    view: Option<bool>,
}

/// Get a conversation
#[utoipa::path(get, path = "/v1/conversations/{id}", tag = "Conversations", params(("id" = ConversationId, Path), ViewQuery),
    responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn get_conversation(
    caller: Caller,
    path: Path,
    Query(query): Query<ViewQuery>,
) -> Result<Json<Conversation>> {
    let id = path.get("id")?;
    match query.view {
        Some(true) => conversations::view(&caller, id).await.map(Json),
        _ => conversations::get(&caller, id).await.map(Json),
    }
}

/// Rename, close or reopen a conversation
///
/// The body is a JSON merge patch.
#[utoipa::path(patch, path = "/v1/conversations/{id}", tag = "Conversations", params(("id" = ConversationId, Path)),
    request_body = Option<ConversationPatch>, responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn update_conversation(
    caller: Caller,
    path: Path,
    JsonBody(patch): JsonBody<ConversationPatch>,
) -> Result<Json<Conversation>> {
    conversations::update(&caller, path.get("id")?, patch).await.map(Json)
}

/// Delete a conversation
///
/// For the backend. It goes for all members, with its messages and files.
#[utoipa::path(delete, path = "/v1/conversations/{id}", tag = "Conversations", params(("id" = ConversationId, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_conversation(caller: Caller, path: Path) -> Result<StatusCode> {
    deletion::delete(&caller, path.get("id")?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Archive, delete, pin, mute or tag a conversation
///
/// It changes the caller's own view, on all their devices.
#[utoipa::path(patch, path = "/v1/conversations/{id}/me", tag = "Conversations", params(("id" = ConversationId, Path)),
    request_body = Option<MePatch>, responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn update_me(caller: Caller, path: Path, JsonBody(patch): JsonBody<MePatch>) -> Result<Json<Conversation>> {
    conversations::update_me(&caller, path.get("id")?, patch).await.map(Json)
}
