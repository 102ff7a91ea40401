//! The tests' REST client. A [`Client`] is one caller on one node, its methods give a [`Call`] that is sent when
//! awaited, and the [`Reply`] has the assertions. Any answer with status 500 fails the test.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{HeaderMap, HeaderName};
use reqwest::{Body, RequestBuilder};
use serde_json::Value;

use super::node::Address;
use super::{Json, PATIENCE, SERVER_KEY, eventually};

/// Percent-encodes text for a path, a query or `X-Act-As`.
pub fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

fn http(source: Option<IpAddr>) -> reqwest::Client {
    // Loading the system's certificates is slow, and nothing here uses TLS.
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    builder.local_address(source).timeout(PATIENCE * 2).build().unwrap()
}

/// One caller, talking to one node.
#[derive(Clone)]
pub struct Client {
    /// The user's id. It is empty for the backend.
    pub id: String,
    pub token: Option<String>,
    pub(super) headers: HeaderMap,
    node: usize,
    addresses: Arc<[Address]>,
    http: reqwest::Client,
}

impl Client {
    pub(super) fn new(addresses: Arc<[Address]>) -> Self {
        Self { id: String::new(), token: None, headers: HeaderMap::new(), node: 0, addresses, http: http(None) }
    }

    /// Returns a caller of something that is not one of the app's nodes, such as a proxy.
    pub fn at(address: SocketAddr) -> Self {
        Self::new([Address::new(Some(address).into())].into())
    }

    /// Returns the same caller, making its REST calls from another loopback address.
    pub fn calling_from(&self, source: IpAddr) -> Self {
        Self { http: http(Some(source)), ..self.clone() }
    }

    /// Returns the same caller on another node. The number wraps around, so any works on any backend.
    pub fn via(&self, node: usize) -> Self {
        Self { node: node % self.addresses.len(), ..self.clone() }
    }

    pub fn with_token(&self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self.clone() }
    }

    /// Returns the same caller with a header on each request and socket upgrade.
    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.insert(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        client
    }

    pub fn acting_as(&self, user: &str) -> Self {
        Self { id: user.to_owned(), ..self.with_header("x-act-as", &encode(user)) }
    }

    pub fn address(&self) -> SocketAddr {
        self.addresses[self.node].lock().expect("the node is running")
    }

    pub fn node_is_running(&self) -> bool {
        self.addresses[self.node].lock().is_some()
    }

    pub fn call(&self, method: &str, path: &str) -> Call {
        let mut request = self.http.request(method.parse().unwrap(), format!("http://{}{path}", self.address()));
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        Call { request: request.headers(self.headers.clone()), label: format!("{method} {path:.200} by {:?}", self.id) }
    }

    pub fn get(&self, path: &str) -> Call {
        self.call("GET", path)
    }

    pub fn post(&self, path: &str, body: Value) -> Call {
        self.call("POST", path).json(&body)
    }

    pub fn put(&self, path: &str, body: Value) -> Call {
        self.call("PUT", path).json(&body)
    }

    pub fn patch(&self, path: &str, body: Value) -> Call {
        self.call("PATCH", path).json(&body)
    }

    pub fn delete(&self, path: &str) -> Call {
        self.call("DELETE", path)
    }

    /// Fetches every page of a listing, from the one that `path` gives.
    pub async fn pages(&self, path: &str) -> Vec<Value> {
        let mut pages = vec![self.get(path).await.ok()];
        let separator = if path.contains('?') { '&' } else { '?' };
        while let Some(token) = pages.last().unwrap()["nextPageToken"].as_str().map(encode) {
            assert!(pages.len() < 1000, "the pages of {path} never end");
            pages.push(self.get(&format!("{path}{separator}pageToken={token}")).await.ok());
        }
        pages
    }

    /// Fetches the items of every page.
    pub async fn items(&self, path: &str) -> Vec<Value> {
        self.pages(path).await.iter().flat_map(|page| page["items"].list().to_vec()).collect()
    }

    /// Reads a metric of this caller's node, named with its labels as `/metrics` prints it.
    pub async fn metric(&self, series: &str) -> f64 {
        let metrics = self.with_token(SERVER_KEY).get("/metrics").await.text;
        let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok());
        value.unwrap_or_else(|| panic!("no {series} in:\n{metrics}"))
    }

    pub async fn await_metric(&self, series: &str, value: f64) {
        eventually(&format!("{series} is {value}"), async || self.metric(series).await == value).await;
    }

    /// Waits until `/readyz` answers with this status, and returns its answer.
    pub async fn await_readiness(&self, status: u16) -> Reply {
        eventually(&format!("/readyz gives {status}"), async || self.get("/readyz").await.status == status).await;
        self.get("/readyz").await
    }

    /// Waits until this caller's node has given back every reading connection.
    pub async fn await_idle_readers(&self) {
        self.await_metric(r#"tidings_database_connections_in_use{pool="read"}"#, 0.0).await;
    }

    /// Returns how many reading statements this caller's node has run, without those of its timers.
    pub async fn queries(&self) -> f64 {
        self.metric(r#"tidings_database_queries_total{pool="read"}"#).await
    }

    /// Returns the result of `call`, and how many reading statements it takes. The node may check its log at any
    /// moment, which can only add to a count, so this takes the least of several tries.
    pub async fn queries_for<T>(&self, call: impl AsyncFn() -> T) -> (T, f64) {
        let mut answer = None;
        let mut fewest = f64::MAX;
        for _ in 0..3 {
            let before = self.queries().await;
            answer = Some(call().await);
            fewest = fewest.min(self.queries().await - before);
        }
        (answer.unwrap(), fewest)
    }
}

/// A request that is sent when awaited.
#[must_use]
pub struct Call {
    request: RequestBuilder,
    /// Names the request in the message of a failed assertion.
    label: String,
}

impl Call {
    pub fn json(self, body: &Value) -> Self {
        self.bytes("application/json", body.to_string())
    }

    pub fn bytes(self, content_type: &str, body: impl Into<Body>) -> Self {
        Self { request: self.request.header("content-type", content_type).body(body), ..self }
    }

    /// Sends the request, and returns an error instead of panicking. It suits a node that may be gone before it
    /// answers.
    pub async fn attempt(self) -> reqwest::Result<Reply> {
        let Self { request, label } = self;
        let response = request.send().await?;
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let text = response.text().await?;
        assert_ne!(status, 500, "{label}: {text}");
        Ok(Reply { status, body: serde_json::from_str(&text).unwrap_or_default(), text, headers, label })
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = BoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        let label = self.label.clone();
        Box::pin(async move { self.attempt().await.unwrap_or_else(|error| panic!("{label}: {error:?}")) })
    }
}

pub struct Reply {
    pub status: u16,
    /// The parsed answer, or null if its text is not JSON.
    pub body: Value,
    pub text: String,
    headers: HeaderMap,
    label: String,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// Asserts the status, and returns the body.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{} gave {:.1000}", self.label, self.text);
        self.body.clone()
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        self.expect(200)
    }

    #[track_caller]
    pub fn created(&self) -> Value {
        self.expect(201)
    }

    /// Asserts a complete problem document with this status and code.
    #[track_caller]
    pub fn problem(&self, status: u16, code: &str) -> &Self {
        let problem = self.expect(status);
        let context = format!("{} gave {problem}", self.label);
        assert_eq!(self.header("content-type"), Some("application/problem+json"), "{context}");
        assert!(problem["status"] == status && problem["code"] == code, "expected {code}: {context}");
        assert!(!problem["title"].text().is_empty() && !problem["detail"].text().is_empty(), "{context}");
        assert_eq!(self.header("x-request-id"), Some(problem["requestId"].text()), "{context}");
        self
    }

    /// Asserts that a problem's detail names this field or cause.
    #[track_caller]
    pub fn naming(&self, field: &str) {
        assert!(self.body["detail"].text().contains(field), "{} does not name {field}: {}", self.label, self.text);
    }

    #[track_caller]
    pub fn invalid(&self, field: &str) {
        self.problem(400, "INVALID_REQUEST").naming(field);
    }

    #[track_caller]
    pub fn too_large(&self, field: &str) {
        self.problem(413, "TOO_LARGE").naming(field);
    }

    #[track_caller]
    pub fn unauthenticated(&self) {
        self.problem(401, "UNAUTHENTICATED");
    }

    #[track_caller]
    pub fn forbidden(&self) {
        self.problem(403, "FORBIDDEN");
    }

    #[track_caller]
    pub fn not_found(&self) {
        self.problem(404, "NOT_FOUND");
    }
}
