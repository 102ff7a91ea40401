//! Serves the static files of the chat page, the embeddable chat and the operator's console.
//!
//! The files' URLs mirror their paths in the repository, so the same relative imports work on disk, at `/` and under
//! a tenant's prefix `/t/ID/`.

mod assets;
mod comments;

use super::no_such_route;
use crate::{config::Config, model::Result, service::node::Node};
use assets::{ASSETS, EMBED_SCRIPT};
use axum::{
    Router,
    extract::{Path, State},
    http::{HeaderMap, HeaderName, StatusCode, Uri, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use std::sync::Arc;

/// Forbids inline scripts and styles, anything from another host, and turning strings into HTML (Trusted Types). The
/// one Trusted Types policy that it allows, `tidings-worker`, is needed to register the service worker.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types tidings-worker";
/// The `Cache-Control` for a URL whose content can change: the browser must check its copy before each use.
const REVALIDATED: &str = "no-cache";
/// The `Cache-Control` for a URL that holds the files' version, and so never changes.
const IMMUTABLE: &str = "public, max-age=31536000, immutable";

/// Returns the routes of those pages that the settings turn on.
pub fn routes(config: &Config) -> Router<Arc<Node>> {
    let page = |path: &'static str| get(async move |headers: HeaderMap| serve_file(path, REVALIDATED, &headers));

    let mut routes = Router::new();
    if config.web {
        routes = routes
            .route("/", page("web/src/index.html"))
            .route("/embed.js", page(EMBED_SCRIPT))
            .route("/sw.js", page("web/src/sw.js"))
            .route("/assets/{version}/{*path}", get(versioned_file))
            .route("/t/{tenant}", get(add_slash));
    }
    if config.has_console() {
        routes = routes
            .route("/console", page("web/src/console/index.html"))
            .route("/console/", get(async || Redirect::permanent("../console")));
    }
    if config.web || config.has_console() {
        routes = routes.route("/web/src/{*path}", get(source_file)).route("/clients/js/src/{*path}", get(source_file));
    }
    routes
}

/// Redirects `/t/ID` to `/t/ID/`. Without the slash, the page's relative links would lose the tenant.
async fn add_slash(uri: Uri) -> Redirect {
    Redirect::permanent(&format!("..{}/", uri.path()))
}

async fn source_file(State(node): State<Arc<Node>>, uri: Uri, headers: HeaderMap) -> Result<Response> {
    let path = uri.path().trim_start_matches('/');
    serve_requested_file(&node, path, REVALIDATED, &headers)
}

async fn versioned_file(
    State(node): State<Arc<Node>>,
    Path((version, path)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<Response> {
    // During an upgrade, the URL may name a version that only other nodes have. This node then answers with its own
    // version of the file, which the browser must not cache for ever under that URL.
    let cache_control = if version == ASSETS.version { IMMUTABLE } else { REVALIDATED };
    serve_requested_file(&node, &path, cache_control, &headers)
}

/// Serves the file at a path that the client chose. The console's files are hidden while the console is turned off.
fn serve_requested_file(node: &Node, path: &str, cache_control: &str, request_headers: &HeaderMap) -> Result<Response> {
    if path.starts_with("web/src/console/") && !node.config.has_console() {
        return Err(no_such_route());
    }
    serve_file(path, cache_control, request_headers)
}

fn serve_file(path: &str, cache_control: &str, request_headers: &HeaderMap) -> Result<Response> {
    let file = ASSETS.files.get(path).ok_or_else(no_such_route)?;
    let headers = [
        (header::CONTENT_TYPE, file.content_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, cache_control),
        (header::VARY, "accept-encoding"),
        (header::ETAG, &format!("W/\"{}\"", file.etag)),
    ];

    if header_text(request_headers, header::IF_NONE_MATCH).contains(&file.etag) {
        return Ok((StatusCode::NOT_MODIFIED, headers).into_response());
    }
    if let Some(gzipped) = &file.gzipped
        && accepts_gzip(request_headers)
    {
        return Ok((headers, [(header::CONTENT_ENCODING, "gzip")], gzipped.clone()).into_response());
    }
    Ok((headers, file.plain.clone()).into_response())
}

/// Says whether `Accept-Encoding` allows gzip. Listing it as `gzip;q=0` forbids it.
fn accepts_gzip(request_headers: &HeaderMap) -> bool {
    let mut encodings = header_text(request_headers, header::ACCEPT_ENCODING).split(',');
    encodings.any(|encoding| encoding.contains("gzip") && !encoding.trim().ends_with("q=0"))
}

/// Returns a header's value, or an empty text if it is missing or not ASCII.
fn header_text(headers: &HeaderMap, name: HeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}
