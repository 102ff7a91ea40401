//! The route that searches the messages in a caller's conversations. It has a rate limit of its own.

use super::{PageParams, PageQuery};
use crate::{
    api::{credentials::SearchingCaller, extract::Query, list},
    model::{ConversationId, Message, Result, UserId},
    service::chat::{
        Page,
        search::{self, Search},
    },
};
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct SearchQuery {
    /// Required, unless `senderId` is given.
    #[param(min_length = 1, max_length = 200)]
    q: Option<String>,
    conversation_id: Option<ConversationId>,
    sender_id: Option<UserId>,
}

/// Search messages
///
/// A literal substring match that ignores case and accents, in the caller's conversations.
/// Newest first; 20 a page, and up to 100.
#[utoipa::path(get, path = "/v1/search", tag = "Messages", params(SearchQuery, PageParams<100>),
    responses((status = 200, description = "A page", body = Page<Message>)))]
pub async fn search_messages(
    SearchingCaller(caller): SearchingCaller,
    Query(query): Query<SearchQuery>,
    Query(paging): Query<PageQuery>,
) -> Result<Response> {
    let search = Search { q: query.q, conversation: query.conversation_id, sender: query.sender_id };
    let page = search::messages(&caller, search, paging.into()).await?;
    list::page(page).await
}
