//! The layer around every request. It gives the request an id, writes the body of an error response, adds the headers
//! that all responses share, and records the outcome in the log and the metrics.

use super::problem;
use crate::metrics::METRICS;
use axum::{
    extract::{FromRequestParts, MatchedPath, Request},
    http::{HeaderMap, HeaderValue, Method, header, request::Parts},
    middleware::Next,
    response::Response,
};
use std::{convert::Infallible, sync::Arc, time::Instant};
use tracing::Instrument;

pub const REQUEST_ID_HEADER: &str = "x-request-id";
/// A proxy's request id is replaced if it is longer than this.
const MAX_REQUEST_ID_BYTES: usize = 128;

/// The id that ties a request's answer to its log lines. A handler can take it as an extractor.
#[derive(Clone, Default)]
pub struct RequestId(pub Arc<str>);

impl<S: Sync> FromRequestParts<S> for RequestId {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(parts.extensions.get().cloned().unwrap_or_default())
    }
}

pub async fn observe(mut request: Request, next: Next) -> Response {
    let started_at = Instant::now();
    let id = request_id(&request);
    request.extensions_mut().insert(id.clone());

    let method = method_label(request.method());
    // Only the route's pattern is recorded, since a path or a query can hold what users wrote.
    let matched_path = request.extensions().get::<MatchedPath>().cloned();
    let route = matched_path.as_ref().map_or("unknown", MatchedPath::as_str);

    // The span has the highest level so that it adds the id to log lines whatever level is configured.
    let span = tracing::error_span!("request", id = &*id.0);
    let mut response = next.run(request).instrument(span).await;
    problem::render(&mut response, &id.0);
    add_common_headers(response.headers_mut(), &id);

    let status = response.status().as_u16();
    let duration = started_at.elapsed();
    METRICS.count_request(method, route, status, duration);
    let is_monitoring = matches!(route, "/healthz" | "/readyz" | "/metrics");
    if !is_monitoring {
        tracing::info!(request_id = &*id.0, method, route, status, micros = duration.as_micros() as u64, "request");
    }
    response
}

fn add_common_headers(headers: &mut HeaderMap, id: &RequestId) {
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    if let Ok(id) = HeaderValue::from_str(&id.0) {
        headers.insert(REQUEST_ID_HEADER, id);
    }
}

/// Returns the id that a proxy gave the request if it is plain enough for a log line, and otherwise a new one.
fn request_id(request: &Request) -> RequestId {
    let given = request.headers().get(REQUEST_ID_HEADER).and_then(|id| id.to_str().ok());
    match given {
        Some(id) if is_plain_id(id) => RequestId(id.into()),
        _ => RequestId(uuid::Uuid::now_v7().to_string().into()),
    }
}

fn is_plain_id(id: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
    (1..=MAX_REQUEST_ID_BYTES).contains(&id.len()) && id.bytes().all(is_allowed)
}

/// Returns the method's name, or `OTHER`. A client can invent methods, and each would add a time series to the metrics.
fn method_label(method: &Method) -> &'static str {
    ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD"].into_iter().find(|known| method == known).unwrap_or("OTHER")
}
