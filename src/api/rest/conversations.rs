use super::created;
use crate::{
    api::extract::{Input, Path},
    model::{Conversation, ConversationId, ConversationPatch, MePatch, NewConversation, Result},
    service::{admin::deletion, chat::conversations, node::Caller},
};
use axum::{Json, http::StatusCode, response::IntoResponse};

/// Start a conversation
///
/// A direct conversation is unique for its two users and its context's type and id.
#[utoipa::path(post, path = "/v1/conversations", tag = "Conversations", request_body = NewConversation, responses(
    (status = 201, description = "Created", body = Conversation),
    (status = 200, description = "The existing direct conversation, or a repeat", body = Conversation),
))]
pub async fn create_conversation(caller: Caller, Input(new): Input<NewConversation>) -> Result<impl IntoResponse> {
    conversations::create(&caller, new).await.map(created)
}

/// Get a conversation
#[utoipa::path(get, path = "/v1/conversations/{id}", tag = "Conversations", params(("id" = ConversationId, Path)),
    responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn get_conversation(caller: Caller, path: Path) -> Result<Json<Conversation>> {
    conversations::get(&caller, path.get("id")?).await.map(Json)
}

/// Rename, close or reopen a conversation
///
/// The body is a JSON merge patch.
#[utoipa::path(patch, path = "/v1/conversations/{id}", tag = "Conversations", params(("id" = ConversationId, Path)),
    request_body = Option<ConversationPatch>, responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn update_conversation(
    caller: Caller,
    path: Path,
    Input(patch): Input<ConversationPatch>,
) -> Result<Json<Conversation>> {
    conversations::update(&caller, path.get("id")?, patch).await.map(Json)
}

/// Delete a conversation
///
/// For the backend. It goes for all members, with its messages and files.
#[utoipa::path(delete, path = "/v1/conversations/{id}", tag = "Conversations", params(("id" = ConversationId, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_conversation(caller: Caller, path: Path) -> Result<StatusCode> {
    deletion::delete(&caller, path.get("id")?).await.map(|()| StatusCode::NO_CONTENT)
}

/// Archive, delete, pin, mute or tag a conversation
///
/// It changes the caller's own view, on all their devices.
#[utoipa::path(patch, path = "/v1/conversations/{id}/me", tag = "Conversations", params(("id" = ConversationId, Path)),
    request_body = Option<MePatch>, responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn update_me(caller: Caller, path: Path, Input(patch): Input<MePatch>) -> Result<Json<Conversation>> {
    conversations::update_me(&caller, path.get("id")?, patch).await.map(Json)
}
