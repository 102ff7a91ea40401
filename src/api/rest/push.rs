//! The routes that set up push notifications. An app's backend manages its credentials for each provider, such as APNs
//! or FCM, and browsers fetch the public key for Web Push.

use crate::{
    api::extract::{JsonBody, Path},
    model::{ProviderName, PushProvider, Result},
    service::{
        admin::push,
        chat::{Page, devices},
        node::Caller,
    },
};
use axum::{Json, http::StatusCode};
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PushKey {
    /// A browser's `applicationServerKey`, in base64url.
    public_key: String,
}

/// Get the key that browsers subscribe with
#[utoipa::path(get, path = "/v1/push/key", tag = "Push", responses((status = 200, description = "The key", body = PushKey)))]
pub async fn get_push_key(caller: Caller) -> Result<Json<PushKey>> {
    let public_key = devices::public_key(&caller).await?;
    Ok(Json(PushKey { public_key }))
}

/// List the push providers that are set
///
/// For the backend.
#[utoipa::path(get, path = "/v1/push/providers", tag = "Push",
    responses((status = 200, description = "A page", body = Page<PushProvider>)))]
pub async fn list_push_providers(caller: Caller) -> Result<Json<Page<PushProvider>>> {
    push::providers(&caller).await.map(Json)
}

/// Set a push provider
///
/// For the backend. `apns` takes `key`, `keyId`, `teamId` and `topic`; `fcm` the service account's JSON; `expo` an
/// `accessToken` or nothing.
#[utoipa::path(put, path = "/v1/push/providers/{name}", tag = "Push", params(("name" = ProviderName, Path)),
    request_body = Option<std::collections::BTreeMap<String, Value>>,
    responses((status = 200, description = "The provider", body = PushProvider)))]
pub async fn put_push_provider(
    caller: Caller,
    path: Path,
    JsonBody(credentials): JsonBody<Map<String, Value>>,
) -> Result<Json<PushProvider>> {
    push::set_provider(&caller, path.get("name")?, credentials.into()).await.map(Json)
}

/// Get a push provider's health
///
/// For the backend. 404 if it is not set.
#[utoipa::path(get, path = "/v1/push/providers/{name}", tag = "Push", params(("name" = ProviderName, Path)),
    responses((status = 200, description = "The provider", body = PushProvider)))]
pub async fn get_push_provider(caller: Caller, path: Path) -> Result<Json<PushProvider>> {
    push::provider(&caller, path.get("name")?).await.map(Json)
}

/// Remove a push provider
///
/// For the backend. Its devices stay, and get nothing.
#[utoipa::path(delete, path = "/v1/push/providers/{name}", tag = "Push", params(("name" = ProviderName, Path)),
    responses((status = 204, description = "It is not set")))]
pub async fn delete_push_provider(caller: Caller, path: Path) -> Result<StatusCode> {
    push::delete_provider(&caller, path.get("name")?).await?;
    Ok(StatusCode::NO_CONTENT)
}
