//! Apple's service.

use super::{
    PAYLOAD_BYTES,
    response::{ask, with_json},
    token::{Signer, Token, now},
};
use crate::{
    model::{ApnsEnvironment, Error, Label, PushOutcome, PushVerdict, Result, Word},
    outbound::{Failure, Sender},
    push::Parcel,
};
use jsonwebtoken::{Algorithm, EncodingKey};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::json;

/// Apple refuses a token that is older than an hour, and a new one within 20 minutes.
const TOKEN_SECONDS: i64 = 40 * 60;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Credentials {
    key: String,
    key_id: Word,
    team_id: Word,
    topic: Label,
}

pub struct Apns {
    signer: Signer,
    team: Word,
    topic: Label,
    endpoint: Option<String>,
    sender: Sender,
    token: Mutex<Option<Token>>,
}

impl Apns {
    pub fn new(
        Credentials { key, key_id, team_id, topic }: Credentials,
        endpoint: Option<String>,
        sender: Sender,
    ) -> Result<Self> {
        for (field, text) in [("keyId", &*key_id), ("teamId", &team_id), ("topic", &topic)] {
            if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)) {
                return Err(Error::invalid(field, "must be letters, digits, dots and dashes, as Apple shows it"));
            }
        }
        let signer =
            Signer::new(Algorithm::ES256, EncodingKey::from_ec_pem(key.as_bytes()).ok(), Some(key_id.to_string()));
        let signer =
            signer.ok_or_else(|| Error::invalid("key", "must be the text of the .p8 file, a P-256 private key"))?;
        Ok(Self { signer, team: team_id, topic, endpoint, sender, token: Mutex::default() })
    }

    pub async fn send(&self, parcel: &Parcel) -> Result<PushOutcome, Failure> {
        let Parcel { device, notice, badge, lifetime } = parcel;
        let host = self.endpoint.as_deref().unwrap_or(match device.environment.unwrap_or_default() {
            ApnsEnvironment::Production => "https://api.push.apple.com",
            ApnsEnvironment::Sandbox => "https://api.sandbox.push.apple.com",
        });
        let payload = parcel.fit(PAYLOAD_BYTES, |body| match notice {
            None => json!({ "aps": { "badge": badge } }),
            Some(it) => json!({
                "aps": {
                    "alert": { "title": it.title, "body": body },
                    "badge": badge,
                    "sound": "default",
                    "thread-id": parcel.collapse_key(),
                },
                "conversationId": it.conversation_id,
                "messageId": it.message_id,
            }),
        });
        let token = self.token()?;
        let request = self.sender.post(&format!("{host}/3/device/{}", device.address.token()))?.bearer_auth(&token);
        // To Apple a badge is an alert too, though it shows none.
        let request = request.header("apns-topic", &*self.topic).header("apns-push-type", "alert");
        let request = request.header("apns-collapse-id", parcel.collapse_key());
        let request = request.header("apns-expiration", now() + lifetime.as_secs() as i64);
        let (mut outcome, answer) = ask(with_json(request, &payload)).await?;
        match (outcome.status, answer["reason"].as_str()) {
            (Some(410), _) => outcome.result = PushVerdict::Gone,
            (_, Some("BadDeviceToken" | "DeviceTokenNotForTopic")) => outcome.result = PushVerdict::Disabled,
            (_, Some("ExpiredProviderToken")) => _ = self.token.lock().take_if(|it| it.text == token),
            _ => {}
        }
        Ok(outcome)
    }

    fn token(&self) -> Result<String, Failure> {
        let mut kept = self.token.lock();
        let token = match kept.take().filter(Token::is_fresh) {
            Some(token) => token,
            None => Token::new(self.signer.sign(&json!({ "iss": self.team, "iat": now() }))?, TOKEN_SECONDS),
        };
        Ok(kept.insert(token).text.clone())
    }
}
