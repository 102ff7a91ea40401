//! The routes that add, remove and list the emoji reactions to a message.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::{Path, Query},
    model::{MessageId, Reaction, Result, Word},
    service::{
        chat::{Page, reactions},
        node::Caller,
    },
};
use axum::{Json, http::StatusCode};
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ReactionQuery {
    emoji: Option<Word>,
}

/// List who reacted to a message
///
/// The oldest first; 100 a page, and up to 1,000.
#[utoipa::path(get, path = "/v1/messages/{id}/reactions", tag = "Reactions", params(("id" = MessageId, Path), ReactionQuery, PageParams<1000>),
    responses((status = 200, description = "A page", body = Page<Reaction>)))]
pub async fn list_reactions(
    caller: Caller,
    path: Path,
    Query(query): Query<ReactionQuery>,
    Query(paging): Query<PageQuery>,
) -> Result<Json<Page<Reaction>>> {
    reactions::list(&caller, path.get("id")?, query.emoji, paging.into()).await.map(Json)
}

/// React to a message
#[utoipa::path(put, path = "/v1/messages/{id}/reactions/{emoji}", tag = "Reactions",
    params(("id" = MessageId, Path), ("emoji" = Word, Path)), responses((status = 204, description = "The reaction is there")))]
pub async fn add_reaction(caller: Caller, path: Path) -> Result<StatusCode> {
    reactions::set(&caller, path.get("id")?, path.get("emoji")?, true).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Take a reaction back
#[utoipa::path(delete, path = "/v1/messages/{id}/reactions/{emoji}", tag = "Reactions",
    params(("id" = MessageId, Path), ("emoji" = Word, Path)), responses((status = 204, description = "The reaction is gone")))]
pub async fn remove_reaction(caller: Caller, path: Path) -> Result<StatusCode> {
    reactions::set(&caller, path.get("id")?, path.get("emoji")?, false).await?;
    Ok(StatusCode::NO_CONTENT)
}
