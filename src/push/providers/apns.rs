//! Sends pushes to Apple devices through the Apple Push Notification service (APNs).
//!
//! Each request carries a JSON Web Token that is signed with the tenant's `.p8` key, and reused for a while.

use super::{
    MAX_PAYLOAD_BYTES,
    response::{call_provider, with_json},
    token::{CachedToken, JwtSigner, unix_now},
};
use crate::{
    model::{ApnsEnvironment, Error, Label, PushOutcome, PushVerdict, Result, Word},
    outbound::{GuardedClient, RequestFailure},
    push::OutgoingPush,
};
use jsonwebtoken::{Algorithm, EncodingKey};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};

/// Apple refuses a token that is older than an hour, and a new one within 20 minutes.
const TOKEN_REUSE_SECONDS: i64 = 40 * 60;

/// What a tenant supplies from its Apple developer account.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Credentials {
    /// This is the text of the `.p8` file.
    key: String,
    key_id: Word,
    team_id: Word,
    /// This is the app's bundle id.
    topic: Label,
}

/// One tenant's client for APNs.
pub struct Apns {
    signer: JwtSigner,
    team_id: Word,
    topic: Label,
    /// If this is set, it replaces Apple's hosts.
    endpoint: Option<String>,
    client: GuardedClient,
    token: Mutex<Option<CachedToken>>,
}

impl Apns {
    pub fn new(credentials: Credentials, endpoint: Option<String>, client: GuardedClient) -> Result<Self> {
        let Credentials { key, key_id, team_id, topic } = credentials;
        for (field, text) in [("keyId", &*key_id), ("teamId", &team_id), ("topic", &topic)] {
            if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)) {
                return Err(Error::invalid(field, "must be letters, digits, dots and dashes, as Apple shows it"));
            }
        }

        let invalid_key = || Error::invalid("key", "must be the text of the .p8 file, a P-256 private key");
        let key = EncodingKey::from_ec_pem(key.as_bytes()).map_err(|_| invalid_key())?;
        let signer = JwtSigner::new(Algorithm::ES256, key, Some(key_id.to_string())).ok_or_else(invalid_key)?;
        Ok(Self { signer, team_id, topic, endpoint, client, token: Mutex::default() })
    }

    pub async fn send(&self, push: &OutgoingPush) -> Result<PushOutcome, RequestFailure> {
        let apple_host = match push.device.environment.unwrap_or_default() {
            ApnsEnvironment::Production => "https://api.push.apple.com",
            ApnsEnvironment::Sandbox => "https://api.sandbox.push.apple.com",
        };
        let host = self.endpoint.as_deref().unwrap_or(apple_host);
        let payload = push.fit_payload(MAX_PAYLOAD_BYTES, |body| build_payload(push, body));
        let token = self.token()?;
        let request = self
            .client
            .post(&format!("{host}/3/device/{}", push.device.address.token()))?
            .bearer_auth(&token)
            .header("apns-topic", &*self.topic)
            // To Apple a badge is an alert too, though it shows none.
            .header("apns-push-type", "alert")
            .header("apns-collapse-id", push.collapse_key())
            .header("apns-expiration", unix_now() + push.lifetime.as_secs() as i64);

        let (mut outcome, response) = call_provider(with_json(request, &payload)).await?;
        match (outcome.status, response["reason"].as_str()) {
            (Some(410), _) => outcome.result = PushVerdict::Gone,
            (_, Some("BadDeviceToken" | "DeviceTokenNotForTopic")) => outcome.result = PushVerdict::Disabled,
            (_, Some("ExpiredProviderToken")) => self.forget_token(&token),
            _ => {}
        }
        Ok(outcome)
    }

    /// Returns the cached token, or signs a new one if that is too old.
    fn token(&self) -> Result<String, RequestFailure> {
        let mut cached = self.token.lock();
        let token = match cached.take() {
            Some(token) if token.is_fresh() => token,
            _ => {
                let claims = json!({ "iss": self.team_id, "iat": unix_now() });
                CachedToken::new(self.signer.sign(&claims)?, TOKEN_REUSE_SECONDS)
            }
        };
        Ok(cached.insert(token).text.clone())
    }

    /// Drops a token that Apple has rejected, unless another push has replaced it already.
    fn forget_token(&self, rejected: &str) {
        self.token.lock().take_if(|cached| cached.text == rejected);
    }
}

fn build_payload(push: &OutgoingPush, body: &str) -> Value {
    let Some(notification) = &push.notification else { return json!({ "aps": { "badge": push.badge } }) };
    json!({
        "aps": {
            "alert": { "title": notification.title, "body": body },
            "badge": push.badge,
            "sound": "default",
            "thread-id": push.collapse_key(),
        },
        "conversationId": notification.conversation_id,
        "messageId": notification.message_id,
    })
}
