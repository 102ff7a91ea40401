//! The routes that send, read, edit and delete messages.
//!
//! A message's `seq` is its number within its conversation. A tombstone is what stays of a deleted message: its place
//! in the history, without its text.

use super::{PageParams, PageQuery, created_or_existing};
use crate::{
    api::{
        credentials::SendingCaller,
        extract::{JsonBody, Path, Query},
        list,
    },
    model::{ConversationId, Error, Message, MessageId, MessagePatch, NewMessage, Result, Seq},
    service::{
        chat::{
            Page,
            messages::{self, Anchor},
            sending,
        },
        node::Caller,
    },
};
use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HistoryQuery {
    /// Messages below this `seq`.
    before: Option<Seq>,
    /// Messages above this `seq`, oldest first.
    after: Option<Seq>,
    /// Messages on both sides of this `seq`, and itself.
    around: Option<Seq>,
}

impl HistoryQuery {
    /// Returns the place in the history that the page starts from, if the query names one.
    fn anchor(&self) -> Result<Option<Anchor>> {
        match (self.before, self.after, self.around) {
            (None, None, None) => Ok(None),
            (Some(seq), None, None) => Ok(Some(Anchor::Before(seq))),
            (None, Some(seq), None) => Ok(Some(Anchor::After(seq))),
            (None, None, Some(seq)) => Ok(Some(Anchor::Around(seq))),
            _ => Err(Error::invalid("before, after, around", "give one of them at most")),
        }
    }
}

/// Send a message
#[utoipa::path(post, path = "/v1/conversations/{id}/messages", tag = "Messages", params(("id" = ConversationId, Path)),
    request_body = NewMessage, responses(
    (status = 201, description = "Stored", body = Message),
    (status = 200, description = "The message already stored under this clientId", body = Message),
))]
pub async fn send_message(
    SendingCaller(caller): SendingCaller,
    path: Path,
    JsonBody(new): JsonBody<NewMessage>,
) -> Result<impl IntoResponse> {
    sending::send(&caller, path.get("id")?, new).await.map(created_or_existing)
}

/// Read a conversation's history
///
/// Newest first; 50 a page, and up to 200. A deleted message stays as a tombstone.
#[utoipa::path(get, path = "/v1/conversations/{id}/messages", tag = "Messages",
    params(("id" = ConversationId, Path), PageParams<200>, HistoryQuery),
    responses((status = 200, description = "A page", body = Page<Message>)))]
pub async fn list_messages(
    caller: Caller,
    path: Path,
    Query(paging): Query<PageQuery>,
    Query(query): Query<HistoryQuery>,
) -> Result<Response> {
    let anchor = query.anchor()?;
    let page = messages::history(&caller, path.get("id")?, anchor, paging.into()).await?;
    list::page(page).await
}

/// Get a message
#[utoipa::path(get, path = "/v1/messages/{id}", tag = "Messages", params(("id" = MessageId, Path)),
    responses((status = 200, description = "The message", body = Message)))]
pub async fn get_message(caller: Caller, path: Path) -> Result<Json<Message>> {
    messages::get(&caller, path.get("id")?).await.map(Json)
}

/// List the replies to a message
///
/// Oldest first, without deleted ones; 50 a page, and up to 200.
#[utoipa::path(get, path = "/v1/messages/{id}/replies", tag = "Messages", params(("id" = MessageId, Path), PageParams<200>),
    responses((status = 200, description = "A page", body = Page<Message>)))]
pub async fn list_replies(caller: Caller, path: Path, Query(paging): Query<PageQuery>) -> Result<Response> {
    let page = messages::replies(&caller, path.get("id")?, paging.into()).await?;
    list::page(page).await
}

/// Edit a message
///
/// The body is a JSON merge patch. Only the sender edits, and only the backend sets `status`.
#[utoipa::path(patch, path = "/v1/messages/{id}", tag = "Messages", params(("id" = MessageId, Path)),
    request_body = Option<MessagePatch>, responses((status = 200, description = "The message", body = Message)))]
pub async fn edit_message(
    caller: Caller,
    path: Path,
    JsonBody(patch): JsonBody<MessagePatch>,
) -> Result<impl IntoResponse> {
    messages::edit(&caller, path.get("id")?, patch).await.map(Json)
}

/// Delete a message
#[utoipa::path(delete, path = "/v1/messages/{id}", tag = "Messages", params(("id" = MessageId, Path)),
    responses((status = 204, description = "It is a tombstone now")))]
pub async fn delete_message(caller: Caller, path: Path) -> Result<StatusCode> {
    messages::delete(&caller, path.get("id")?).await?;
    Ok(StatusCode::NO_CONTENT)
}
