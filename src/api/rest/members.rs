//! The routes that list, add, change and remove the members of a conversation.

use super::{PageParams, PageQuery};
use crate::{
    api::{
        extract::{JsonBody, Path, Query},
        list,
    },
    model::{Conversation, ConversationId, GivenUserId, Member, MemberPatch, Result, UserId},
    service::{
        chat::{Page, members},
        node::Caller,
    },
};
use axum::{Json, http::StatusCode, response::Response};
use serde::Deserialize;
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewMembers {
    #[schema(value_type = Vec<GivenUserId>, min_items = 1, max_items = 1000)]
    member_ids: Vec<UserId>,
}

/// List members
///
/// In the order they joined; 100 a page, and up to 1,000.
#[utoipa::path(get, path = "/v1/conversations/{id}/members", tag = "Members", params(("id" = ConversationId, Path), PageParams<1000>),
    responses((status = 200, description = "A page", body = Page<Member>)))]
pub async fn list_members(caller: Caller, path: Path, Query(paging): Query<PageQuery>) -> Result<Response> {
    let page = members::list(&caller, path.get("id")?, paging.into()).await?;
    list::page(page).await
}

/// Add members to a group
///
/// They can read the history, and start with nothing unread.
#[utoipa::path(post, path = "/v1/conversations/{id}/members", tag = "Members", params(("id" = ConversationId, Path)),
    request_body = NewMembers, responses((status = 200, description = "The conversation", body = Conversation)))]
pub async fn add_members(
    caller: Caller,
    path: Path,
    JsonBody(new): JsonBody<NewMembers>,
) -> Result<Json<Conversation>> {
    members::add(&caller, path.get("id")?, new.member_ids).await.map(Json)
}

/// Change a member's role, or silence them
#[utoipa::path(patch, path = "/v1/conversations/{id}/members/{userId}", tag = "Members",
    params(("id" = ConversationId, Path), ("userId" = UserId, Path)),
    request_body = MemberPatch, responses((status = 200, description = "The member", body = Member)))]
pub async fn set_role(caller: Caller, path: Path, JsonBody(patch): JsonBody<MemberPatch>) -> Result<Json<Member>> {
    members::update(&caller, path.get("id")?, path.get("userId")?, patch).await.map(Json)
}

/// Remove a member, or leave
///
/// If the last owner leaves, the longest-standing member becomes the owner.
#[utoipa::path(delete, path = "/v1/conversations/{id}/members/{userId}", tag = "Members",
    params(("id" = ConversationId, Path), ("userId" = UserId, Path)), responses((status = 204, description = "Removed")))]
pub async fn remove_member(caller: Caller, path: Path) -> Result<StatusCode> {
    members::remove(&caller, path.get("id")?, path.get("userId")?).await?;
    Ok(StatusCode::NO_CONTENT)
}
