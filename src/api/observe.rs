//! What happens around every request: its id, its log line and its metrics.

use super::problem;
use crate::metrics::METRICS;
use axum::{
    extract::{FromRequestParts, MatchedPath, Request},
    http::{HeaderValue, Method, header, request::Parts},
    middleware::Next,
    response::Response,
};
use std::{convert::Infallible, sync::Arc, time::Instant};
use tracing::Instrument;

pub const REQUEST_ID: &str = "x-request-id";

#[derive(Clone, Default)]
pub struct RequestId(pub Arc<str>);

impl<S: Sync> FromRequestParts<S> for RequestId {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(parts.extensions.get().cloned().unwrap_or_default())
    }
}

pub async fn observe(mut request: Request, next: Next) -> Response {
    let began = Instant::now();
    let id = request_id(&request);
    request.extensions_mut().insert(id.clone());
    let method = known_method(request.method());
    // The route's pattern only: a path or a query can hold what users wrote.
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("unknown", MatchedPath::as_str);

    let mut response = next.run(request).instrument(tracing::error_span!("request", id = &*id.0)).await;
    problem::render(&mut response, &id.0);
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    if let Ok(id) = HeaderValue::from_str(&id.0) {
        headers.insert(REQUEST_ID, id);
    }

    let status = response.status().as_u16();
    let took = began.elapsed();
    METRICS.count_request(method, route, status, took);
    if !matches!(route, "/healthz" | "/readyz" | "/metrics") {
        tracing::info!(request_id = &*id.0, method, route, status, micros = took.as_micros() as u64, "request");
    }
    response
}

/// A proxy's id is kept if it is plain enough for a log line.
fn request_id(request: &Request) -> RequestId {
    let is_plain = |id: &&str| {
        (1..=128).contains(&id.len()) && id.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.:".contains(&it))
    };
    let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(is_plain);
    RequestId(given.map_or_else(|| uuid::Uuid::now_v7().to_string().into(), Into::into))
}

/// A client can invent methods, and each would become a series of the metrics.
fn known_method(method: &Method) -> &'static str {
    ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD"].into_iter().find(|known| method == known).unwrap_or("OTHER")
}
