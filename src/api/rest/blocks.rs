//! The routes with which a user blocks and unblocks other users, and lists whom they block.

use super::{PageParams, PageQuery};
use crate::{
    api::{
        extract::{Path, Query},
        list,
    },
    model::{Result, User, UserId},
    service::{
        chat::{Page, blocks},
        node::Caller,
    },
};
use axum::{http::StatusCode, response::Response};

/// List whom the caller blocks
///
/// 100 a page, and up to 1,000.
#[utoipa::path(get, path = "/v1/blocks", tag = "Users", params(PageParams<1000>),
    responses((status = 200, description = "A page", body = Page<User>)))]
pub async fn list_blocks(caller: Caller, Query(paging): Query<PageQuery>) -> Result<Response> {
    let page = blocks::list(&caller, paging.into()).await?;
    list::page(page).await
}

/// Block a user
///
/// The pair's direct conversations become read-only for both, and neither can start one or add the other to a group.
#[utoipa::path(put, path = "/v1/blocks/{userId}", tag = "Users", params(("userId" = UserId, Path)),
    responses((status = 204, description = "Blocked")))]
pub async fn block(caller: Caller, path: Path) -> Result<StatusCode> {
    blocks::set(&caller, path.get("userId")?, true).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Unblock a user
#[utoipa::path(delete, path = "/v1/blocks/{userId}", tag = "Users", params(("userId" = UserId, Path)),
    responses((status = 204, description = "Not blocked")))]
pub async fn unblock(caller: Caller, path: Path) -> Result<StatusCode> {
    blocks::set(&caller, path.get("userId")?, false).await?;
    Ok(StatusCode::NO_CONTENT)
}
