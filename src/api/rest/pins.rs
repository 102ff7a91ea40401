//! The routes that pin messages in a conversation for all of its members, unpin them and list them.

use super::{PageParams, PageQuery};
use crate::{
    api::{
        extract::{Path, Query},
        list,
    },
    model::{ConversationId, Message, MessageId, Result},
    service::{
        chat::{Page, pins},
        node::Caller,
    },
};
use axum::{http::StatusCode, response::Response};

/// Pin a message
///
/// For owners and admins, and either party of a direct conversation. A conversation holds up to 100.
#[utoipa::path(put, path = "/v1/messages/{id}/pin", tag = "Messages", params(("id" = MessageId, Path)),
    responses((status = 204, description = "Pinned")))]
pub async fn pin_message(caller: Caller, path: Path) -> Result<StatusCode> {
    pins::set(&caller, path.get("id")?, true).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Unpin a message
#[utoipa::path(delete, path = "/v1/messages/{id}/pin", tag = "Messages", params(("id" = MessageId, Path)),
    responses((status = 204, description = "Not pinned")))]
pub async fn unpin_message(caller: Caller, path: Path) -> Result<StatusCode> {
    pins::set(&caller, path.get("id")?, false).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List pinned messages
///
/// The last pinned first; 100 a page, and at most.
#[utoipa::path(get, path = "/v1/conversations/{id}/pins", tag = "Messages",
    params(("id" = ConversationId, Path), PageParams<100>),
    responses((status = 200, description = "A page", body = Page<Message>)))]
pub async fn list_pins(caller: Caller, path: Path, Query(paging): Query<PageQuery>) -> Result<Response> {
    let page = pins::list(&caller, path.get("id")?, paging.into()).await?;
    list::page(page).await
}
