//! The routes for abuse reports. Users file them, and an app's backend lists and decides them.

use super::{PageParams, PageQuery, created_or_existing};
use crate::{
    api::{
        credentials::SendingCaller,
        extract::{JsonBody, Path, Query},
        list,
    },
    model::{NewReport, Report, ReportId, ReportState, Result},
    service::{
        admin,
        chat::{Page, reports},
        node::Caller,
    },
};
use axum::{
    Json,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ReportQuery {
    /// All by default.
    state: Option<ReportState>,
}

#[derive(Deserialize, ToSchema)]
pub struct ReportPatch {
    state: ReportState,
}

/// Report a message or a user
///
/// The reported user learns nothing of it.
#[utoipa::path(post, path = "/v1/reports", tag = "Moderation", request_body = NewReport, responses(
    (status = 201, description = "Filed", body = Report),
    (status = 200, description = "The caller's earlier report of the same", body = Report),
))]
pub async fn create_report(
    SendingCaller(caller): SendingCaller,
    JsonBody(new): JsonBody<NewReport>,
) -> Result<impl IntoResponse> {
    reports::file(&caller, new).await.map(created_or_existing)
}

/// List reports
///
/// For the backend. Newest first; 20 a page, and up to 100.
#[utoipa::path(get, path = "/v1/reports", tag = "Moderation", params(ReportQuery, PageParams<100>),
    responses((status = 200, description = "A page", body = Page<Report>)))]
pub async fn list_reports(
    caller: Caller,
    Query(query): Query<ReportQuery>,
    Query(paging): Query<PageQuery>,
) -> Result<Response> {
    let page = admin::reports::list(&caller, query.state, paging.into()).await?;
    list::page(page).await
}

/// Resolve, dismiss or reopen a report
///
/// For the backend.
#[utoipa::path(patch, path = "/v1/reports/{id}", tag = "Moderation", params(("id" = ReportId, Path)),
    request_body = ReportPatch, responses((status = 200, description = "The report", body = Report)))]
pub async fn update_report(caller: Caller, path: Path, JsonBody(patch): JsonBody<ReportPatch>) -> Result<Json<Report>> {
    admin::reports::decide(&caller, path.get("id")?, patch.state).await.map(Json)
}
