use super::{PageQuery, PagesOf};
use crate::{
    api::extract::{Input, Query},
    model::*,
    service::{Caller, Page, projects},
};
use axum::{Json, http::StatusCode};
use serde::Deserialize;
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
pub struct NewProject {
    /// Not blank.
    #[schema(value_type = String, min_length = 1, max_length = 255)]
    name: Label,
}

/// Create a project
///
/// Only its owner, the caller, files conversations under it.
#[utoipa::path(post, path = "/v1/projects", tag = "Projects", request_body = NewProject,
    responses((status = 201, description = "Created", body = Project)))]
pub async fn create_project(caller: Caller, Input(new): Input<NewProject>) -> Result<(StatusCode, Json<Project>)> {
    Ok((StatusCode::CREATED, Json(projects::create(&caller, new.name).await?)))
}

/// List the caller's projects
///
/// Newest first; 20 a page, and up to 100.
#[utoipa::path(get, path = "/v1/projects", tag = "Projects", params(PagesOf<100>),
    responses((status = 200, description = "A page", body = Page<Project>)))]
pub async fn list_projects(caller: Caller, Query(page): Query<PageQuery>) -> Result<Json<Page<Project>>> {
    projects::list(&caller, page.into()).await.map(Json)
}
