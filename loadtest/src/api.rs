//! The harness's HTTP client. Every scenario uses it to make REST calls and open sockets as one of its simulated users.

use crate::target::Tenant;
use anyhow::{Context, Result, bail};
use reqwest::{Body, Client, Method, StatusCode, Upgraded};
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        handshake::client::generate_key,
        protocol::{Role, WebSocketConfig},
    },
};

/// The usual number of REST calls under way. Further calls wait for their turn, and the wait counts in their latency.
pub const CALLS_AT_ONCE: usize = 128;
pub const CALL_TIMEOUT: Duration = Duration::from_secs(90);

pub type Socket = WebSocketStream<Upgraded>;

/// A caller of the API: a simulated user, or a tenant's backend.
pub struct User {
    pub id: String,
    pub tenant: String,
    pub token: String,
    /// Selects the node that the user calls, modulo the number of nodes. Adding one moves the user to the next node.
    pub node: std::cell::Cell<usize>,
}

impl User {
    pub fn new(tenant: &Tenant, id: String, token_life: Duration, node: usize) -> Result<Self> {
        let token = tenant.token(&id, None, token_life)?;
        Ok(Self { id, tenant: tenant.id.clone(), token, node: node.into() })
    }

    /// Returns the tenant's backend, which calls with the server key.
    pub fn backend(tenant: &Tenant) -> Result<Self> {
        let token = tenant.server_key.clone().context("this scenario needs TIDINGS_SERVER_KEY too")?;
        Ok(Self { id: "backend".into(), tenant: tenant.id.clone(), token, node: 0.into() })
    }
}

/// The error for a WebSocket upgrade that the node answered with 503.
#[derive(Debug)]
pub struct NodeFull;

impl std::fmt::Display for NodeFull {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("the node has no room for another socket")
    }
}

/// The hub's refusal of a request: an HTTP answer other than 2xx, or an `error` frame, which has no status.
#[derive(Debug)]
pub struct Refusal {
    pub status: Option<StatusCode>,
    pub code: String,
    pub detail: String,
}

impl Refusal {
    pub fn is_rate_limit(error: &anyhow::Error) -> bool {
        Self::has_code(error, "RATE_LIMITED")
    }

    pub fn has_code(error: &anyhow::Error, code: &str) -> bool {
        error.downcast_ref::<Self>().is_some_and(|refusal| refusal.code == code)
    }

    /// Returns whether the error is the hub's word that the write was not made.
    pub fn is_definite(error: &anyhow::Error) -> bool {
        error.downcast_ref::<Self>().is_some_and(|refusal| match refusal.status {
            Some(status) => status.is_client_error(),
            None => refusal.code != "UNAVAILABLE",
        })
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.status {
            Some(status) => write!(formatter, "{status}: {}", self.detail),
            None => write!(formatter, "{}: {}", self.code, self.detail),
        }
    }
}

impl std::error::Error for Refusal {}

/// The connections to all nodes of the hub under test.
pub struct Api {
    nodes: Vec<String>,
    rest: Client,
    /// This client keeps no connections, so that each socket starts with a handshake of its own.
    upgrades: Client,
    /// Limits how many REST calls are under way.
    turns: Semaphore,
}

impl Api {
    pub fn new(nodes: Vec<String>, calls_at_once: usize) -> Result<Self> {
        let builder = || {
            let builder = Client::builder().no_proxy().http1_only().timeout(CALL_TIMEOUT);
            // Plain HTTP must work on a machine that has no root certificates.
            if nodes.iter().any(|node| node.starts_with("https:")) { builder } else { builder.tls_certs_only([]) }
        };
        // A node closes idle connections, so the client gives them up before the node does.
        let rest = builder().pool_idle_timeout(Duration::from_secs(4)).build()?;
        let upgrades = builder().pool_max_idle_per_host(0).build()?;
        Ok(Self { nodes, rest, upgrades, turns: Semaphore::new(calls_at_once) })
    }

    fn url(&self, user: &User, path: &str) -> String {
        format!("{}{path}", self.nodes[user.node.get() % self.nodes.len()])
    }

    pub async fn get<T: DeserializeOwned>(&self, user: &User, path: &str) -> Result<T> {
        let _turn = self.turns.acquire().await?;
        let answer = self.call(user, Method::GET, path, String::new()).await?;
        Ok(serde_json::from_slice(&answer)?)
    }

    pub async fn post<T: DeserializeOwned>(&self, user: &User, path: &str, body: Value) -> Result<T> {
        let answer = self.write(user, Method::POST, path, body.to_string()).await?;
        Ok(serde_json::from_slice(&answer)?)
    }

    /// Waits for a turn, makes the call, and returns the body of the answer.
    pub async fn write(&self, user: &User, method: Method, path: &str, body: impl Into<Body>) -> Result<Vec<u8>> {
        let _turn = self.turns.acquire().await?;
        self.call(user, method, path, body).await
    }

    /// Makes a call without waiting for a turn, which suits a long poll. An answer other than 2xx is a [`Refusal`].
    pub async fn call(&self, user: &User, method: Method, path: &str, body: impl Into<Body>) -> Result<Vec<u8>> {
        let request = self.rest.request(method, self.url(user, path)).bearer_auth(&user.token).body(body);
        let request = request.header("x-public-key", &user.tenant).header("content-type", "application/json");
        let response = request.send().await?;
        let status = response.status();
        let answer = response.bytes().await?;
        if !status.is_success() {
            let problem: Value = serde_json::from_slice(&answer).unwrap_or_default();
            let code = problem["code"].as_str().unwrap_or_default().into();
            let detail = problem["detail"].as_str().unwrap_or("no detail").into();
            bail!(Refusal { status: Some(status), code, detail });
        }
        Ok(answer.into())
    }

    pub async fn open_socket(&self, user: &User) -> Result<Socket> {
        let request = self.upgrades.get(self.url(user, "/v1/ws"));
        let request = request.header("connection", "upgrade").header("upgrade", "websocket");
        let request = request.header("sec-websocket-version", "13").header("sec-websocket-key", generate_key());
        let response = request.send().await?;
        match response.status() {
            StatusCode::SWITCHING_PROTOCOLS => {}
            StatusCode::SERVICE_UNAVAILABLE => bail!(NodeFull),
            status => bail!("the upgrade got {status}"),
        }
        let stream = response.upgrade().await.context("the upgrade failed")?;
        // The default buffer is 128 KiB, and is zeroed before every read.
        let config = WebSocketConfig::default().read_buffer_size(4096);
        Ok(WebSocketStream::from_raw_socket(stream, Role::Client, Some(config)).await)
    }
}
