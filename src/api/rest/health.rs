//! The routes that load balancers and monitoring call: liveness, readiness and metrics.

use crate::{
    metrics::METRICS,
    model::Result,
    service::node::{Caller, Node},
};
use axum::{
    Json,
    extract::State,
    http::{
        HeaderMap,
        header::{ACCEPT, CONTENT_TYPE},
    },
    response::IntoResponse,
};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct Health {
    status: &'static str,
    /// `up` or `down`, where Redis is configured. The node is ready either way.
    #[serde(skip_serializing_if = "Option::is_none")]
    redis: Option<&'static str>,
}

/// Check that the process is alive
#[utoipa::path(get, path = "/healthz", tag = "Operations", security(()), responses((status = 200, description = "Alive", body = Health)))]
pub async fn health() -> Json<Health> {
    Json(Health { status: "ok", redis: None })
}

/// Check that the node should get traffic
///
/// 503, with the reason, while the database is away or read-only, the log cannot be read, or the node is stopping.
#[utoipa::path(get, path = "/readyz", tag = "Operations", security(()), responses((status = 200, description = "Ready", body = Health)))]
pub async fn readiness(State(node): State<Arc<Node>>) -> Result<Json<Health>> {
    node.check_ready()?;
    let redis = node.redis_is_healthy().map(|is_up| if is_up { "up" } else { "down" });
    Ok(Json(Health { status: "ok", redis }))
}

/// Get this node's metrics
///
/// For the default tenant's server key. The text is OpenMetrics. It is labelled `text/plain` for a caller whose
/// `Accept` names that type and not OpenMetrics.
#[utoipa::path(get, path = "/metrics", tag = "Operations", responses((status = 200, description = "OpenMetrics text",
    content((String = "application/openmetrics-text"), (String = "text/plain")))))]
pub async fn metrics(State(node): State<Arc<Node>>, caller: Caller, headers: HeaderMap) -> Result<impl IntoResponse> {
    caller.require_node_operator()?;

    // Nothing keeps this gauge up to date, so it is measured when it is asked for.
    METRICS.answer_memory.set(node.capacity.answers.in_use() as i64);

    let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let content_type = if accepted.contains("text/plain") && !accepted.contains("application/openmetrics-text") {
        "text/plain; charset=utf-8"
    } else {
        "application/openmetrics-text; version=1.0.0; charset=utf-8"
    };
    Ok(([(CONTENT_TYPE, content_type)], METRICS.render()))
}
