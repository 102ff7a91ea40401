//! The routes with which an app's backend reads and changes the settings of its tenant.

use crate::{
    api::extract::JsonBody,
    model::{Result, Settings, SettingsPatch},
    service::{admin::settings, node::Caller},
};
use axum::Json;

/// Get the tenant's settings
///
/// For the backend.
#[utoipa::path(get, path = "/v1/settings", tag = "Operations", responses((status = 200, description = "The settings", body = Settings)))]
pub async fn get_settings(caller: Caller) -> Result<Json<Settings>> {
    settings::get(&caller).await.map(Json)
}

/// Change the tenant's settings
///
/// For the backend. They are in force on all nodes within 2 seconds.
#[utoipa::path(patch, path = "/v1/settings", tag = "Operations", request_body = Option<SettingsPatch>,
    responses((status = 200, description = "The settings", body = Settings)))]
pub async fn update_settings(caller: Caller, JsonBody(patch): JsonBody<SettingsPatch>) -> Result<Json<Settings>> {
    settings::update(&caller, patch).await.map(Json)
}
