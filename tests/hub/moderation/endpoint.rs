//! A message check on loopback. The text that it is asked about says what it does.

use std::sync::Arc;

use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use crate::support::*;

pub struct Endpoint {
    pub url: String,
    secret: String,
    requests: Arc<Mutex<Vec<(HeaderMap, Bytes)>>>,
    /// While false, text that starts with `slow` waits.
    pub is_open: watch::Sender<bool>,
    _server: AbortOnDropHandle<()>,
}

impl Endpoint {
    /// Listens, and becomes the tenant's check with these further fields.
    pub async fn set(app: &TestApp, mut fields: Value) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        let is_open = watch::Sender::new(false);
        let requests = Arc::<Mutex<Vec<_>>>::default();
        let kept = requests.clone();
        let gate = is_open.clone();
        let router = axum::Router::new().fallback(async move |headers: HeaderMap, bytes: Bytes| {
            kept.lock().push((headers, bytes.clone()));
            let body = serde_json::from_slice::<Value>(&bytes).unwrap()["data"]["body"].text().to_owned();
            gate.subscribe().wait_for(|is_open| *is_open || !body.starts_with("slow")).await.unwrap();
            let answer = match body.split_once(':').unwrap_or_default() {
                ("refuse", reason) => json!({"action": "refuse", "reason": reason}),
                ("rewrite", body) => json!({"action": "rewrite", "body": body}),
                ("pad", bytes) => json!({"action": "rewrite", "body": "a".repeat(bytes.parse().unwrap())}),
                ("number", _) => json!({"action": "rewrite", "body": 7}),
                ("answer", action) => json!({"action": action}),
                _ => json!({"action": "allow"}),
            };
            (if body == "fail" { StatusCode::BAD_GATEWAY } else { StatusCode::OK }, answer.to_string())
        });
        let _server = AbortOnDropHandle::new(tokio::spawn(async { axum::serve(listener, router).await.unwrap() }));
        fields["url"] = url.as_str().into();
        let secret = app.backend.put("/v1/message-check", fields).await.ok()["secret"].text().to_owned();
        // Reading it brings the other node up to date.
        app.backend.via(0).get("/v1/message-check").await.ok();
        Self { url, secret, requests, is_open, _server }
    }

    /// The `data` of each request so far, whose signatures must be good.
    pub fn asked(&self) -> Vec<Value> {
        let verified = |(headers, bytes): &(HeaderMap, Bytes)| {
            standardwebhooks::Webhook::new(&self.secret).unwrap().verify(bytes, headers).unwrap();
            let mut body: Value = serde_json::from_slice(bytes).unwrap();
            assert_eq!(body["type"], "message.check");
            body["data"].take()
        };
        self.requests.lock().iter().map(verified).collect()
    }
}
