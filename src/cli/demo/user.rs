use crate::auth::{self, TokenTrust};
use anyhow::{Result, anyhow, ensure};
use reqwest::{Client, Method, header::CONTENT_TYPE};
use serde_json::{Value, json};
use std::time::Duration;

const TOKEN_LIFETIME: Duration = Duration::from_secs(7 * 86_400);
const CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// Calls the demo's own node, as any app would.
pub struct SampleUser {
    pub id: &'static str,
    pub token: String,
    url: String,
    http: Client,
}

/// The id of a conversation or a message.
pub fn id_of(object: &Value) -> &str {
    object["id"].as_str().unwrap_or_default()
}

impl SampleUser {
    pub fn new(trust: &TokenTrust, url: &str, id: &'static str, name: &str) -> Result<Self> {
        let user = id.parse().map_err(|cause| anyhow!("{id}: {cause}"))?;
        let token = auth::mint(trust, &user, Some(name), TOKEN_LIFETIME)?;
        // No certificates: the node speaks plain HTTP, and a bare container has none to load.
        let http = Client::builder().no_proxy().tls_certs_only([]).timeout(CALL_TIMEOUT).build()?;
        Ok(Self { id, token, url: url.into(), http })
    }

    pub async fn call(&self, method: Method, path: &str, body: Value) -> Result<Value> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.call_with(method, path, "application/json", body).await
    }

    async fn call_with(&self, method: Method, path: &str, kind: &str, body: String) -> Result<Value> {
        let request = self.http.request(method, format!("{}/v1/{path}", self.url)).bearer_auth(&self.token);
        let response = request.header(CONTENT_TYPE, kind).body(body).send().await?;
        let status = response.status();
        let text = response.text().await?;
        ensure!(status.is_success(), "the node refused a sample user's call: {text}");
        Ok(if text.is_empty() { Value::Null } else { serde_json::from_str(&text)? })
    }

    pub async fn create(&self, fields: Value) -> Result<String> {
        Ok(id_of(&self.call(Method::POST, "conversations", fields).await?).into())
    }

    pub async fn direct(&self, other: &Self) -> Result<String> {
        self.create(json!({ "type": "direct", "memberIds": [other.id] })).await
    }

    /// Like a person, a sample user has read a conversation before writing in it.
    pub async fn send(&self, conversation: &str, fields: Value) -> Result<Value> {
        self.call(Method::POST, &format!("conversations/{conversation}/read"), json!({})).await?;
        self.call(Method::POST, &format!("conversations/{conversation}/messages"), fields).await
    }

    pub async fn say(&self, conversation: &str, body: &str) -> Result<Value> {
        self.send(conversation, json!({ "body": body })).await
    }

    pub async fn share(&self, conversation: &str, name: &str, text: &str) -> Result<Value> {
        let path = format!("conversations/{conversation}/attachments?name={name}");
        let file = self.call_with(Method::POST, &path, "text/plain", text.into()).await?;
        self.send(conversation, json!({ "body": "", "attachmentIds": [id_of(&file)] })).await
    }

    pub async fn react(&self, message: &Value, emoji: &str) -> Result<()> {
        self.call(Method::PUT, &format!("messages/{}/reactions/{emoji}", id_of(message)), Value::Null).await.map(drop)
    }
}
