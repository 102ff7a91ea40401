//! HTTP and WebSocket. Handlers only translate between the wire and `service`.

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

use crate::{model::Code, service::node::Node};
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

/// A file that is too large by this much still gets its 413, even from a client that reads only when it has sent all.
const DRAINED_BEYOND_LIMIT: usize = 64 * 1024 * 1024;

type Routes = OpenApiRouter<Arc<Node>>;

#[derive(Clone)]
pub struct Api {
    router: Router,
    node: Arc<Node>,
}

impl Api {
    pub fn new(node: Arc<Node>) -> anyhow::Result<Self> {
        let compatible = if node.config.compatible_apis { compat::routes() } else { Routes::new() };
        let own = rest::routes().route_layer(middleware::from_fn(answer_memory::count_answer));
        let (router, document) = own.merge(socket::routes()).merge(compatible).split_for_parts();
        let router = router
            .merge(docs::routes(document)?)
            .merge(web::routes(&node.config))
            .fallback(async || Code::NotFound.because("no such route"))
            .method_not_allowed_fallback(async || {
                Code::MethodNotAllowed.because("this route does not take that method")
            })
            .layer(CatchPanicLayer::custom(|_| crate::model::Error::internal("a handler panicked").into_response()))
            .layer(middleware::from_fn(observe::observe))
            .layer(cors(&node.config.cors_origins)?);
        Ok(Self { router: router.with_state(node.clone()), node })
    }

    pub fn call(&self, request: Request<Incoming>, peer: IpAddr) -> impl Future<Output = Response> + use<> {
        let drained = self.node.config.attachments.attachment_bytes.saturating_add(DRAINED_BEYOND_LIMIT);
        let mut request = request.map(|incoming| drain::draining(Body::new(incoming), drained));
        credentials::take_tenant_prefix(&mut request);
        let address = address::client_address(peer, request.headers(), &self.node.config.trusted_proxies);
        request.extensions_mut().insert(address);
        let answer = self.router.clone().oneshot(request);
        async { answer.await.into_response() }
    }
}

/// Credentials travel in a header and never in a cookie, so allowing any origin gives a page nothing it did not have.
fn cors(origins: &[String]) -> anyhow::Result<CorsLayer> {
    let allowed = if origins.iter().any(|origin| origin.trim() == "*") {
        AllowOrigin::any()
    } else {
        let origins = origins.iter().map(|origin| HeaderValue::from_str(origin.trim().trim_end_matches('/')));
        AllowOrigin::list(origins.collect::<Result<Vec<_>, _>>().context("TIDINGS_CORS_ORIGINS cannot be read")?)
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
            HeaderName::from_static(observe::REQUEST_ID),
        ])
        .max_age(Duration::from_secs(7200)))
}
