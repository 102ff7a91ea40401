//! Signs requests to an app's backend as the Standard Webhooks specification describes, so that the backend can tell
//! that they come from this server. Webhooks and the message check use it.

use super::request::{BoundedResponse, GuardedClient, QUOTED_BYTES, REQUEST_TIMEOUT, RequestFailure};
use crate::model::Timestamp;
use base64::{Engine, engine::general_purpose::STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::RequestBuilder;
use sha2::Sha256;

/// A secret is this prefix followed by the key in base64.
const SECRET_PREFIX: &str = "whsec_";

pub fn generate_secret() -> String {
    let key: [u8; 32] = rand::random();
    format!("{SECRET_PREFIX}{}", STANDARD.encode(key))
}

impl GuardedClient {
    /// Builds a signed POST of a JSON body, without sending it. The receiver recognises a repeat by its `id`.
    pub fn signed_post(
        &self,
        url: &str,
        secret: &str,
        id: &str,
        body: Vec<u8>,
    ) -> Result<RequestBuilder, RequestFailure> {
        let timestamp = Timestamp::now().seconds().to_string();
        let signature = sign(secret, id, &timestamp, &body).ok_or_else(|| String::from("the secret is damaged"))?;
        let request = self
            .post(url)?
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp)
            .header("webhook-signature", signature)
            .body(body);
        Ok(request)
    }

    /// Sends a signed POST, and fails unless the response has a 2xx status.
    pub async fn deliver(&self, url: &str, secret: &str, id: &str, body: Vec<u8>) -> Result<(), RequestFailure> {
        let request = self.signed_post(url, secret, id, body)?;
        let response = BoundedResponse::fetch(request, REQUEST_TIMEOUT, QUOTED_BYTES).await?;
        response.require_success()?;
        Ok(())
    }
}

/// Returns the value of the `webhook-signature` header, or `None` if the secret is malformed.
fn sign(secret: &str, id: &str, timestamp: &str, body: &[u8]) -> Option<String> {
    let key = STANDARD.decode(secret.strip_prefix(SECRET_PREFIX)?).ok()?;
    let mut mac = Hmac::<Sha256>::new_from_slice(&key).ok()?;
    mac.update(format!("{id}.{timestamp}.").as_bytes());
    mac.update(body);
    Some(format!("v1,{}", STANDARD.encode(mac.finalize().into_bytes())))
}
