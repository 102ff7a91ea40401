//! The routes for the devices that get push notifications. Users register and remove their own, and an app's backend
//! can list and test anyone's.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::{JsonBody, Path, Query},
    model::{Device, DeviceAddress, DeviceId, Result, UserId},
    service::{
        admin::push::{self, TestedDevice},
        chat::{Page, devices},
        node::{Caller, Node},
    },
};
use axum::{Json, extract::State, http::StatusCode};
use std::sync::Arc;

/// Register a device for push
///
/// Repeating it is harmless. A token that another user has moves to the caller, who keeps the 25 newest.
#[utoipa::path(put, path = "/v1/devices", tag = "Push", request_body = DeviceAddress,
    responses((status = 200, description = "The device", body = Device)))]
pub async fn register_device(
    State(node): State<Arc<Node>>,
    caller: Caller,
    JsonBody(address): JsonBody<DeviceAddress>,
) -> Result<Json<Device>> {
    devices::register(&node, &caller, address).await.map(Json)
}

/// List the caller's devices
#[utoipa::path(get, path = "/v1/devices", tag = "Push", params(PageParams<100>),
    responses((status = 200, description = "A page", body = Page<Device>)))]
pub async fn list_devices(caller: Caller, Query(paging): Query<PageQuery>) -> Result<Json<Page<Device>>> {
    devices::list_own(&caller, paging.into()).await.map(Json)
}

/// Remove a device
#[utoipa::path(delete, path = "/v1/devices/{id}", tag = "Push", params(("id" = DeviceId, Path)),
    responses((status = 204, description = "Removed")))]
pub async fn remove_device(caller: Caller, path: Path) -> Result<StatusCode> {
    devices::remove(&caller, path.get("id")?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List a user's devices
///
/// For the backend.
#[utoipa::path(get, path = "/v1/users/{id}/devices", tag = "Push", params(("id" = UserId, Path), PageParams<100>),
    responses((status = 200, description = "A page", body = Page<Device>)))]
pub async fn list_user_devices(
    caller: Caller,
    path: Path,
    Query(paging): Query<PageQuery>,
) -> Result<Json<Page<Device>>> {
    push::devices_of(&caller, &path.get("id")?, paging.into()).await.map(Json)
}

/// Send a test push to each of a user's devices
///
/// For the backend.
#[utoipa::path(post, path = "/v1/users/{id}/test-push", tag = "Push", params(("id" = UserId, Path)),
    responses((status = 200, description = "What each provider said", body = Page<TestedDevice>)))]
pub async fn test_push(caller: Caller, path: Path) -> Result<Json<Page<TestedDevice>>> {
    push::test(&caller, &path.get("id")?).await.map(Json)
}
