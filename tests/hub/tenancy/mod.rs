//! Who is calling: tenants, identity providers, guests and settings. Other tests use the fixtures here.

mod access;
mod guests;
mod jwks;
mod key_server;
mod settings;
mod tenants;

use std::time::{Duration, Instant};

pub use self::key_server::{KeyServer, SigningKey};
use crate::support::*;

pub struct Tenant {
    pub jwt_secret: String,
    pub server_key: String,
    /// Names the tenant, and has no credential.
    pub anonymous: Client,
}

impl Tenant {
    pub async fn create(app: &TestApp, id: &str, options: &[&str]) -> Self {
        let printed = tenant_command(app, &[&["create", id], options].concat()).await;
        assert_eq!(printed["id"], id);
        Self {
            jwt_secret: printed["jwtSecret"].text().to_owned(),
            server_key: printed["serverKey"].text().to_owned(),
            anonymous: app.anonymous.with_header("x-public-key", id),
        }
    }

    pub fn user(&self, id: &str) -> Client {
        let mut user =
            self.anonymous.with_token(&sign_with(&self.jwt_secret, &json!({"sub": id, "exp": now() + 3600})));
        user.id = id.to_owned();
        user
    }

    pub fn backend(&self) -> Client {
        self.anonymous.with_token(&self.server_key)
    }
}

async fn tenant_command(app: &TestApp, arguments: &[&str]) -> Value {
    serde_json::from_str(&app.cli(&[&["tenant"], arguments].concat()).await.unwrap()).unwrap()
}

pub fn guest(app: &TestApp, device: &str, user: &str) -> Client {
    app.anonymous.with_header("x-device-id", device).with_header("x-user-id", user).with_header("x-platform", "web")
}

/// Changes the default tenant's settings through each node, which spares the wait for the others to notice.
pub async fn configure(app: &TestApp, patch: Value) {
    for node in 0..app.nodes.len() {
        assert_like!(app.backend.via(node).patch("/v1/settings", patch.clone()).await.ok(), patch);
    }
}

/// Asserts that every node gives the caller this status within the 2 s that the contract allows since `changed`.
async fn await_status(app: &TestApp, changed: Instant, caller: &Client, path: &str, status: u16) {
    for node in 0..app.nodes.len() {
        eventually(&format!("{path} gives {status}"), async || {
            let asked = changed.elapsed();
            let reply = caller.via(node).get(path).await;
            assert!(reply.status == status || asked < Duration::from_secs(2), "after {asked:?}: {}", reply.text);
            reply.status == status
        })
        .await;
    }
}
