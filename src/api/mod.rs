//! The HTTP and WebSocket interface. Its handlers only translate between the wire and `service`.
//!
//! This file puts all routes and their shared layers together as one `Api`, which the server calls with each request.

mod address;
mod answer_memory;
mod client_stream;
mod compat;
mod credentials;
mod docs;
mod download;
mod drain;
mod extract;
mod list;
mod observe;
mod problem;
mod rest;
mod socket;
mod web;

pub use client_stream::ClientStream;

use crate::{
    model::{Code, Error},
    service::node::Node,
};
use anyhow::Context;
use axum::{
    Router,
    body::Body,
    http::{HeaderName, HeaderValue, Request, header},
    middleware,
    response::{IntoResponse, Response},
};
use hyper::body::Incoming;
use std::{net::IpAddr, sync::Arc, time::Duration};
use tower::ServiceExt;
use tower_http::{
    catch_panic::CatchPanicLayer,
    cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer},
};
use utoipa_axum::router::OpenApiRouter;

/// Some clients read the answer only after sending their whole body, so a refused body is read and discarded. That
/// stops this many bytes past the size limit for attachments. A client that sends even more may never see its 413.
const DRAINED_BYTES_BEYOND_LIMIT: usize = 64 * 1024 * 1024;
/// How long a browser may remember the answer to a preflight request. Chromium allows no longer.
const CORS_MAX_AGE: Duration = Duration::from_secs(2 * 60 * 60);

/// A set of routes together with their OpenAPI description.
type Routes = OpenApiRouter<Arc<Node>>;

/// All that a node serves over HTTP. Each connection has a clone, which is cheap.
#[derive(Clone)]
pub struct Api {
    router: Router,
    node: Arc<Node>,
}

impl Api {
    pub fn new(node: Arc<Node>) -> anyhow::Result<Self> {
        let rest_routes = rest::routes().route_layer(middleware::from_fn(answer_memory::reserve_for_answer));
        // The compatible APIs imitate other products' APIs, so that their clients work unchanged.
        let compatible_routes = if node.config.compatible_apis { compat::routes() } else { Routes::new() };
        let (router, openapi) = rest_routes.merge(socket::routes()).merge(compatible_routes).split_for_parts();

        // Each layer wraps those above it, so a request passes through them from the bottom up.
        let router = router
            .merge(docs::routes(openapi)?)
            .merge(web::routes(&node.config))
            .fallback(async || no_such_route())
            .method_not_allowed_fallback(async || {
                Code::MethodNotAllowed.because("this route does not take that method")
            })
            .layer(CatchPanicLayer::custom(|_| Error::internal("a handler panicked").into_response()))
            .layer(middleware::from_fn(observe::observe))
            .layer(cors(&node.config.cors_origins)?);
        Ok(Self { router: router.with_state(node.clone()), node })
    }

    /// Answers one request that came over a TCP connection from `peer`.
    pub fn call(&self, request: Request<Incoming>, peer: IpAddr) -> impl Future<Output = Response> + use<> {
        let config = &self.node.config;
        let max_drained_bytes = config.attachments.attachment_bytes.saturating_add(DRAINED_BYTES_BEYOND_LIMIT);
        let mut request = request.map(|incoming| drain::on_drop(Body::new(incoming), max_drained_bytes));

        // This changes the path, so it cannot be one of the router's layers, which run after routing.
        credentials::take_tenant_prefix(&mut request);

        let client_address = address::client_address(peer, request.headers(), &config.trusted_proxies);
        request.extensions_mut().insert(client_address);

        let answer = self.router.clone().oneshot(request);
        async { answer.await.into_response() }
    }
}

fn no_such_route() -> Error {
    Code::NotFound.because("no such route")
}

/// Builds the layer that lets pages on `origins` call the API. Credentials travel in a header and never in a cookie,
/// so even with `*`, a page can act for a user only if it already has their token.
fn cors(origins: &[String]) -> anyhow::Result<CorsLayer> {
    let allowed = if origins.iter().any(|origin| origin.trim() == "*") {
        AllowOrigin::any()
    } else {
        let to_header = |origin: &String| HeaderValue::from_str(origin.trim().trim_end_matches('/'));
        let origins: Result<Vec<_>, _> = origins.iter().map(to_header).collect();
        AllowOrigin::list(origins.context("TIDINGS_CORS_ORIGINS cannot be read")?)
    };

    Ok(CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods(AllowMethods::mirror_request())
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([
            header::ETAG,
            header::RETRY_AFTER,
            header::CONTENT_RANGE,
            header::CONTENT_DISPOSITION,
            HeaderName::from_static(observe::REQUEST_ID_HEADER),
        ])
        .max_age(CORS_MAX_AGE))
}
