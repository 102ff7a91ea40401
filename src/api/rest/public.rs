//! The routes with which users find public groups and join them without an invitation.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::{Path, Query},
    model::{Conversation, ConversationId, PublicConversation, Result},
    service::{
        chat::{Page, public},
        node::Caller,
    },
};
use axum::Json;
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PublicQuery {
    /// Looked for in the title.
    #[param(max_length = 200)]
    q: Option<String>,
}

/// List public groups
///
/// Not for guests. Newest first; 20 a page, and up to 100.
#[utoipa::path(get, path = "/v1/public-conversations", tag = "Conversations", params(PublicQuery, PageParams<100>),
    responses((status = 200, description = "A page", body = Page<PublicConversation>)))]
pub async fn list_public_conversations(
    caller: Caller,
    Query(query): Query<PublicQuery>,
    Query(paging): Query<PageQuery>,
) -> Result<Json<Page<PublicConversation>>> {
    public::list(&caller, query.q.as_deref(), paging.into()).await.map(Json)
}

/// Join a public group
///
/// Not for guests, nor for someone whom an admin has removed.
#[utoipa::path(post, path = "/v1/conversations/{id}/join", tag = "Conversations", params(("id" = ConversationId, Path)),
    responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn join_conversation(caller: Caller, path: Path) -> Result<Json<Conversation>> {
    public::join(&caller, path.get("id")?).await.map(Json)
}
