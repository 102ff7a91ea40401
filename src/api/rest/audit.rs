//! The route that lists the audit trail: the record of what a tenant's backend and its operators have done.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::Query,
    model::{AuditAction, AuditEntry, Result},
    service::{admin::audit, chat::Page, node::Caller},
};
use axum::Json;
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    action: Option<AuditAction>,
}

/// List the audit trail
///
/// For the backend. The newest first; 50 a page, and up to 200. Entries are kept for 365 days, each with the name in
/// its call's `X-Operator` header, which is percent-encoded UTF-8.
#[utoipa::path(get, path = "/v1/audit", tag = "Operations", params(AuditQuery, PageParams<200>),
    responses((status = 200, description = "A page", body = Page<AuditEntry>)))]
pub async fn list_audit(
    caller: Caller,
    Query(query): Query<AuditQuery>,
    Query(paging): Query<PageQuery>,
) -> Result<Json<Page<AuditEntry>>> {
    audit::list(&caller, query.action, paging.into()).await.map(Json)
}
