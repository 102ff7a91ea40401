//! What surrounds the routes: health, request ids, CORS, logs, metrics and the API's description.

use crate::support::*;

run_on! {
    [sqlite, postgres, postgres_without_redis]: every_node_is_healthy_and_ready;
    [sqlite]:
        unknown_routes_methods_and_ids_are_problems,
        every_response_has_a_request_id,
        logs_are_json_lines_with_the_request_id,
        browsers_of_any_origin_may_call,
        allowed_origins_can_be_narrowed,
        metrics_need_the_server_key,
        openapi_describes_the_routes,
        the_docs_page_needs_no_other_host;
}

const ORIGIN: &str = "https://app.example.com";

async fn every_node_is_healthy_and_ready(app: TestApp) {
    for node in 0..app.nodes.len() {
        app.anonymous.via(node).get("/healthz").await.ok();
        app.anonymous.via(node).get("/readyz").await.ok();
    }
}

async fn unknown_routes_methods_and_ids_are_problems(app: TestApp) {
    app.anonymous.get("/nowhere").await.not_found();
    for path in ["/v1/nowhere", &format!("/v1/conversations/{UNKNOWN_ID}"), &format!("/v1/messages/{UNKNOWN_ID}")] {
        app.ana.get(path).await.not_found();
        app.backend.get(path).await.not_found();
    }
    let reply = app.ana.delete("/v1/unread").await;
    reply.problem(405, reply.body["code"].text());
}

async fn every_response_has_a_request_id(app: TestApp) {
    let id_of = async |client: &Client| client.get("/v1/me").await.header("x-request-id").unwrap().to_owned();

    assert_ne!(id_of(&app.ana).await, id_of(&app.ana).await);
    assert_eq!(id_of(&app.anonymous.with_header("x-request-id", "trace-42")).await, "trace-42");
    assert!(id_of(&app.ana.with_header("x-request-id", &"x".repeat(5000))).await.len() < 5000);
}

async fn logs_are_json_lines_with_the_request_id(setup: Setup) {
    let app = setup.with("TIDINGS_LOG", "debug").with("TIDINGS_LOG_FORMAT", "json").start().await;

    app.ana.with_header("x-request-id", "trace-42").get("/v1/me").await.ok();

    eventually("the request is logged", async || app.log().contains("trace-42")).await;
    for line in app.log().split_inclusive('\n').filter(|line| line.ends_with('\n')) {
        assert!(serde_json::from_str::<Value>(line).is_ok_and(|entry| entry["level"].is_string()), "{line}");
    }
}

/// Whether a comma-separated CORS header covers `item`.
fn allows(reply: &Reply, header: &str, item: &str) -> bool {
    let listed = reply.header(header).unwrap_or_default();
    // Browsers never let the wildcard stand for `Authorization`.
    listed
        .split(',')
        .map(str::trim)
        .any(|one| one.eq_ignore_ascii_case(item) || (one == "*" && item != "authorization"))
}

async fn browsers_of_any_origin_may_call(app: TestApp) {
    let browser = app.anonymous.with_header("origin", ORIGIN);
    let headers = ["authorization", "content-type", "if-none-match", "x-public-key"];

    let preflight = browser
        .with_header("access-control-request-method", "PATCH")
        .with_header("access-control-request-headers", &headers.join(","))
        .call("OPTIONS", &format!("/v1/messages/{UNKNOWN_ID}"))
        .await;
    assert!(preflight.status < 300 && allows(&preflight, "access-control-allow-origin", ORIGIN));
    assert!(allows(&preflight, "access-control-allow-methods", "PATCH"));
    for header in headers {
        assert!(allows(&preflight, "access-control-allow-headers", header), "{header}");
    }

    // A script must be able to read refusals too.
    for reply in [app.ana.with_header("origin", ORIGIN).get("/v1/unread").await, browser.get("/v1/unread").await] {
        assert!(allows(&reply, "access-control-allow-origin", ORIGIN));
        for header in ["etag", "x-request-id", "retry-after"] {
            assert!(allows(&reply, "access-control-expose-headers", header), "{header}");
        }
    }
}

async fn allowed_origins_can_be_narrowed(setup: Setup) {
    let app = setup.with("TIDINGS_CORS_ORIGINS", &format!("https://admin.example.com,{ORIGIN}")).start().await;

    for (origin, allowed) in [(ORIGIN, true), ("https://other.example.com", false)] {
        let reply = app.ana.with_header("origin", origin).get("/v1/me").await;
        assert_eq!(allows(&reply, "access-control-allow-origin", origin), allowed, "{origin}");
    }
}

async fn metrics_need_the_server_key(app: TestApp) {
    app.anonymous.get("/metrics").await.unauthenticated();
    app.ana.get("/metrics").await.forbidden();

    let _socket = app.ana.connect().await;
    assert_eq!(app.backend.metric("tidings_sockets").await, 1.0);
}

async fn openapi_describes_the_routes(app: TestApp) {
    let reply = app.anonymous.get("/openapi.json").await;
    let document = reply.ok();

    assert!(document["openapi"].text().starts_with("3."));
    for (path, methods) in [
        ("/v1/me", "get"),
        ("/v1/users/{id}", "put"),
        ("/v1/conversations", "get post"),
        ("/v1/conversations/{id}", "get patch"),
        ("/v1/conversations/{id}/members", "get post"),
        ("/v1/conversations/{id}/members/{userId}", "patch delete"),
        ("/v1/conversations/{id}/messages", "get post"),
        ("/v1/conversations/{id}/read", "post"),
        ("/v1/conversations/{id}/unread", "post"),
        ("/v1/messages/{id}", "get patch delete"),
        ("/v1/unread", "get"),
        ("/v1/search", "get"),
        ("/v1/events", "get"),
    ] {
        for method in methods.split(' ') {
            assert!(document["paths"][path][method]["responses"].is_object(), "{method} {path} is missing");
        }
    }
    let references: Vec<_> = reply.text.split("\"#").skip(1).filter_map(|rest| rest.split('"').next()).collect();
    assert!(references.contains(&"/components/schemas/Message"));
    for reference in references {
        assert!(document.pointer(reference).is_some(), "{reference} leads nowhere");
    }
}

async fn the_docs_page_needs_no_other_host(app: TestApp) {
    let page = app.anonymous.get("/docs").await;
    page.ok();
    assert!(page.header("content-type").unwrap().starts_with("text/html"));

    let links = ["src=\"", "href=\""].iter().flat_map(|attribute| page.text.split(attribute).skip(1));
    let assets: Vec<_> =
        links.filter_map(|rest| rest.split('"').next()).filter(|url| !url.starts_with("data:")).collect();
    assert!(!assets.is_empty());
    for asset in assets {
        assert!(!asset.contains("//"), "{asset} is on another host");
        app.anonymous.get(&format!("/{}", asset.trim_start_matches('/'))).await.ok();
    }
}
