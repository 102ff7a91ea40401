//! A webhook and its endpoint on loopback. The test answers each request itself.

use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, Uri};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;

use crate::support::*;

pub fn allowing_loopback(setup: Setup) -> Setup {
    setup.with("TIDINGS_WEBHOOKS_ALLOW_PRIVATE", "true")
}

pub struct Receiver {
    pub url: String,
    /// The answer to its creation.
    pub hook: Value,
    backend: Client,
    requests: mpsc::UnboundedReceiver<(Uri, HeaderMap, Bytes, oneshot::Sender<u16>)>,
    _server: AbortOnDropHandle<()>,
}

/// A request whose signature is good. Its sender waits until it is answered.
pub struct Request {
    pub id: String,
    pub body: Value,
    answer: oneshot::Sender<u16>,
}

impl Receiver {
    /// Listens, and creates a webhook with these further fields.
    pub async fn create(backend: &Client, mut fields: Value) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let (sender, requests) = mpsc::unbounded_channel();
        let router = axum::Router::new().fallback(async move |uri: Uri, headers: HeaderMap, body: Bytes| {
            let (answer, answered) = oneshot::channel();
            _ = sender.send((uri, headers, body, answer));
            (StatusCode::from_u16(answered.await.unwrap_or(503)).unwrap(), [("location", "/redirected")], "the\nanswer")
        });
        let server = tokio::spawn(async { axum::serve(listener, router).await.unwrap() });
        fields["url"] = url.as_str().into();
        let hook = backend.post("/v1/webhooks", fields).await.created();
        Self { url, hook, backend: backend.clone(), requests, _server: AbortOnDropHandle::new(server) }
    }

    pub async fn of_new_messages(backend: &Client) -> Self {
        Self::create(backend, json!({"events": ["message.new"]})).await
    }

    pub fn path(&self) -> String {
        format!("/v1/webhooks/{}", self.hook["id"].text())
    }

    pub async fn next(&mut self) -> Request {
        let request = tokio::time::timeout(PATIENCE, self.requests.recv()).await.expect("a request comes");
        let (uri, headers, body, answer) = request.unwrap();
        assert_eq!((uri.path(), headers["content-type"].to_str().unwrap()), ("/hook", "application/json"));
        standardwebhooks::Webhook::new(self.hook["secret"].text()).unwrap().verify(&body, &headers).unwrap();
        let id = headers["webhook-id"].to_str().unwrap().to_owned();
        Request { id, body: serde_json::from_slice(&body).unwrap(), answer }
    }

    /// Accepts so many requests, and gives their bodies.
    pub async fn accept(&mut self, count: usize) -> Vec<Value> {
        let mut bodies = Vec::new();
        for _ in 0..count {
            bodies.push(self.next().await.answer(204));
        }
        bodies
    }

    pub fn is_idle(&self) -> bool {
        self.requests.is_empty()
    }

    /// Waits until the webhook's state is like the pattern, and gives it.
    pub async fn await_state(&self, pattern: Value) -> Value {
        let mut state = Value::Null;
        eventually(&format!("the webhook is like {pattern}"), async || {
            state = self.backend.get(&self.path()).await.ok();
            difference(&state, &pattern).is_none()
        })
        .await;
        state
    }

    /// Does the same, and meanwhile accepts whatever comes, such as repeats.
    pub async fn await_state_accepting(&mut self, pattern: Value) {
        eventually(&format!("the webhook is like {pattern}"), async || {
            while !self.is_idle() {
                self.accept(1).await;
            }
            difference(&self.backend.get(&self.path()).await.ok(), &pattern).is_none()
        })
        .await;
    }
}

impl Request {
    /// Gives the request's body.
    pub fn answer(self, status: u16) -> Value {
        _ = self.answer.send(status);
        self.body
    }

    pub fn is_abandoned(&self) -> bool {
        self.answer.is_closed()
    }
}
