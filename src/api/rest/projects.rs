//! The routes for projects, which are the folders that a user files conversations under.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::{JsonBody, Path, Query},
    model::{Label, Project, ProjectId, Result},
    service::{
        chat::{Page, projects},
        node::Caller,
    },
};
use axum::{Json, http::StatusCode};
use serde::Deserialize;
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
pub struct ProjectPatch {
    /// Not blank.
    #[schema(value_type = Option<String>, min_length = 1, max_length = 255)]
    name: Option<Label>,
}

#[derive(Deserialize, ToSchema)]
pub struct NewProject {
    /// For the backend: the id that your app has for it. 409 if any tenant's project has it.
    id: Option<ProjectId>,
    /// Not blank.
    #[schema(value_type = String, min_length = 1, max_length = 255)]
    name: Label,
}

/// Create a project
///
/// Only its owner, the caller, files conversations under it.
#[utoipa::path(post, path = "/v1/projects", tag = "Projects", request_body = NewProject,
    responses((status = 201, description = "Created", body = Project)))]
pub async fn create_project(
    caller: Caller,
    JsonBody(new): JsonBody<NewProject>,
) -> Result<(StatusCode, Json<Project>)> {
    let project = projects::create(&caller, new.id, new.name).await?;
    Ok((StatusCode::CREATED, Json(project)))
}

/// List the caller's projects
///
/// Newest first; 20 a page, and up to 100.
#[utoipa::path(get, path = "/v1/projects", tag = "Projects", params(PageParams<100>),
    responses((status = 200, description = "A page", body = Page<Project>)))]
pub async fn list_projects(caller: Caller, Query(paging): Query<PageQuery>) -> Result<Json<Page<Project>>> {
    projects::list(&caller, paging.into()).await.map(Json)
}

/// Rename a project
///
/// For its owner and the backend.
#[utoipa::path(patch, path = "/v1/projects/{id}", tag = "Projects", params(("id" = ProjectId, Path)),
    request_body = Option<ProjectPatch>, responses((status = 200, description = "The project", body = Project)))]
pub async fn rename_project(
    caller: Caller,
    path: Path,
    JsonBody(patch): JsonBody<ProjectPatch>,
) -> Result<Json<Project>> {
    projects::rename(&caller, path.project_id("id")?, patch.name).await.map(Json)
}

/// Delete a project
///
/// For its owner and the backend. Its conversations stay, without a project.
#[utoipa::path(delete, path = "/v1/projects/{id}", tag = "Projects", params(("id" = ProjectId, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_project(caller: Caller, path: Path) -> Result<StatusCode> {
    projects::delete(&caller, path.project_id("id")?).await?;
    Ok(StatusCode::NO_CONTENT)
}
