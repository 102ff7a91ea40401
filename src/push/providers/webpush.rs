//! Web Push, signed as RFC 8292 (VAPID) describes.

use super::{
    encryption::{PLAIN_BYTES, encrypt},
    response::ask_stranger,
    token::{Signer, Token, now},
};
use crate::{
    model::{Error, PushOutcome, PushVerdict, Result, Subscription, stored::record::PushKeyRecord},
    outbound::{Failure, Sender},
    push::Parcel,
};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, EncodingKey};
use quick_cache::sync::Cache;
use serde_json::{Value, json};

const TOKEN_LIFETIME_SECONDS: i64 = 12 * 3600;
const TOKENS: usize = 64;

pub struct WebPush {
    signer: Signer,
    public_key: String,
    sender: Sender,
    allows_http: bool,
    /// By origin and contact.
    tokens: Cache<(String, String), Token>,
}

impl PushKeyRecord {
    pub fn generate() -> Result<Self> {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).and_then(|pair| pair.to_pkcs8v1());
        Ok(Self { private_key: URL_SAFE_NO_PAD.encode(pair.map_err(Error::internal)?.as_ref()) })
    }
}

/// As a browser takes it.
pub fn public_key(credentials: &Value) -> Result<String> {
    let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &private_key(credentials)?);
    Ok(URL_SAFE_NO_PAD.encode(pair.map_err(|_| no_key())?.public_key()))
}

fn private_key(credentials: &Value) -> Result<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(super::read::<PushKeyRecord>(credentials)?.private_key).map_err(|_| no_key())
}

fn no_key() -> Error {
    Error::invalid("privateKey", "must be a P-256 key as PKCS #8 in base64url")
}

impl WebPush {
    pub fn new(credentials: &Value, sender: Sender, allows_http: bool) -> Result<Self> {
        let key = EncodingKey::from_ec_der(&private_key(credentials)?);
        let signer = Signer::new(Algorithm::ES256, Some(key), None).ok_or_else(no_key)?;
        Ok(Self { signer, public_key: public_key(credentials)?, sender, allows_http, tokens: Cache::new(TOKENS) })
    }

    pub async fn send(&self, parcel: &Parcel, contact: &str) -> Result<PushOutcome, Failure> {
        let (Some(Subscription { endpoint, keys }), Some(notice)) =
            (&parcel.device.address.subscription, &parcel.notice)
        else {
            return Err(String::from("a browser takes no silent push").into());
        };
        let url = Sender::parse("subscription.endpoint", endpoint).map_err(|error| error.to_string())?;
        if url.scheme() != "https" && !self.allows_http {
            return Err(String::from("the subscription's address is not HTTPS").into());
        }
        let payload = parcel.fit(PLAIN_BYTES, |body| {
            json!({
                "title": notice.title, "body": body, "badge": parcel.badge,
                "conversationId": notice.conversation_id, "messageId": notice.message_id,
            })
        });
        let body = encrypt(keys, payload.to_string().as_bytes()).map_err(|error| error.to_string())?;
        let token = self.token(url.origin().ascii_serialization(), contact)?;
        let request =
            self.sender.post(endpoint)?.header("authorization", format!("vapid t={token}, k={}", self.public_key));
        let request =
            request.header("content-encoding", "aes128gcm").header("content-type", "application/octet-stream");
        let request = request.header("ttl", parcel.lifetime.as_secs()).header("topic", parcel.collapse_key());
        let outcome = ask_stranger(request.header("urgency", "high").body(body)).await?;
        Ok(if matches!(outcome.status, Some(404 | 410)) {
            PushOutcome { result: PushVerdict::Gone, ..outcome }
        } else {
            outcome
        })
    }

    fn token(&self, origin: String, contact: &str) -> Result<String, Failure> {
        let key = (origin, contact.to_owned());
        if let Some(token) = self.tokens.get(&key).filter(Token::is_fresh) {
            return Ok(token.text);
        }
        let text = self.signer.sign(&json!({ "aud": key.0, "sub": contact, "exp": now() + TOKEN_LIFETIME_SECONDS }))?;
        self.tokens.insert(key, Token::new(text.clone(), TOKEN_LIFETIME_SECONDS / 2));
        Ok(text)
    }
}
