//! A small client of the REST API, through which the demo's sample users act. Requests and answers are untyped JSON.

use crate::auth::{self, TokenTrust};
use anyhow::{Result, anyhow, ensure};
use reqwest::{Client, Method, header::CONTENT_TYPE};
use serde_json::{Value, json};
use std::time::Duration;

/// The demo's address holds two of these tokens, so they must outlast a demo that is left running.
const TOKEN_LIFETIME: Duration = Duration::from_secs(7 * 24 * 60 * 60);
const CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// A fictional user with a token, who calls the demo's own node as any app would.
pub struct SampleUser {
    pub id: &'static str,
    pub token: String,
    node_url: String,
    http: Client,
}

/// Returns the id in the JSON of a conversation, a message or an attachment.
pub fn id_of(object: &Value) -> &str {
    object["id"].as_str().unwrap_or_default()
}

impl SampleUser {
    pub fn new(trust: &TokenTrust, url: &str, id: &'static str, name: &str) -> Result<Self> {
        let user = id.parse().map_err(|cause| anyhow!("{id}: {cause}"))?;
        let token = auth::mint(trust, &user, Some(name), TOKEN_LIFETIME)?;

        // The client loads no certificates: the node speaks plain HTTP, and a bare container has none to load.
        let http = Client::builder().no_proxy().tls_certs_only([]).timeout(CALL_TIMEOUT).build()?;
        Ok(Self { id, token, node_url: url.into(), http })
    }

    /// Calls `/v1/{path}` and returns its answer. `Value::Null` stands for no body, in both directions.
    pub async fn call(&self, method: Method, path: &str, body: Value) -> Result<Value> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.call_with_content(method, path, "application/json", body).await
    }

    async fn call_with_content(&self, method: Method, path: &str, content_type: &str, body: String) -> Result<Value> {
        let request = self.http.request(method, format!("{}/v1/{path}", self.node_url)).bearer_auth(&self.token);
        let response = request.header(CONTENT_TYPE, content_type).body(body).send().await?;

        let status = response.status();
        let text = response.text().await?;
        ensure!(status.is_success(), "the node refused a sample user's call: {text}");
        Ok(if text.is_empty() { Value::Null } else { serde_json::from_str(&text)? })
    }

    /// Returns the id of the new conversation.
    pub async fn create_conversation(&self, fields: Value) -> Result<String> {
        let conversation = self.call(Method::POST, "conversations", fields).await?;
        Ok(id_of(&conversation).into())
    }

    /// Returns the id of the direct conversation with `peer`.
    pub async fn start_direct(&self, peer: &Self) -> Result<String> {
        self.create_conversation(json!({ "type": "direct", "memberIds": [peer.id] })).await
    }

    /// Sends a message and returns it. Like a person, a sample user reads a conversation before writing in it.
    pub async fn send(&self, conversation: &str, fields: Value) -> Result<Value> {
        self.call(Method::POST, &format!("conversations/{conversation}/read"), json!({})).await?;
        self.call(Method::POST, &format!("conversations/{conversation}/messages"), fields).await
    }

    pub async fn send_text(&self, conversation: &str, body: &str) -> Result<Value> {
        self.send(conversation, json!({ "body": body })).await
    }

    /// Uploads `text` as a file called `name`, and sends it as an attachment.
    pub async fn send_file(&self, conversation: &str, name: &str, text: &str) -> Result<Value> {
        let path = format!("conversations/{conversation}/attachments?name={name}");
        let file = self.call_with_content(Method::POST, &path, "text/plain", text.into()).await?;
        self.send(conversation, json!({ "body": "", "attachmentIds": [id_of(&file)] })).await
    }

    pub async fn react(&self, message: &Value, emoji: &str) -> Result<()> {
        let path = format!("messages/{}/reactions/{emoji}", id_of(message));
        self.call(Method::PUT, &path, Value::Null).await?;
        Ok(())
    }
}
