use super::{PageQuery, PagesOf};
use crate::{
    api::extract::Query,
    model::{AuditAction, AuditEntry, Result},
    service::{
        admin::{
            audit,
            stats::{self, Stats},
        },
        chat::Page,
        node::Caller,
    },
};
use axum::Json;
use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    action: Option<AuditAction>,
}

/// Get the users online and the messages a day
///
/// For the backend.
#[utoipa::path(get, path = "/v1/stats", tag = "Operations", responses((status = 200, description = "The figures", body = Stats)))]
pub async fn get_stats(caller: Caller) -> Result<Json<Stats>> {
    stats::get(&caller).await.map(Json)
}

/// List the audit trail
///
/// For the backend. The newest first; 50 a page, and up to 200. Entries are kept for 365 days, each with the name in
/// its call's `X-Operator` header, which is percent-encoded UTF-8.
#[utoipa::path(get, path = "/v1/audit", tag = "Operations", params(AuditQuery, PagesOf<200>),
    responses((status = 200, description = "A page", body = Page<AuditEntry>)))]
pub async fn list_audit(
    caller: Caller,
    Query(query): Query<AuditQuery>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<AuditEntry>>> {
    audit::list(&caller, query.action, page.into()).await.map(Json)
}
