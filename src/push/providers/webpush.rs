//! Sends pushes to browsers by Web Push.
//!
//! A browser's subscription names the URL to post to and the keys to encrypt for. Each request proves who sends it with
//! a token that is signed by the tenant's own key pair, as RFC 8292 (VAPID) describes.

use super::{
    encryption::{MAX_PLAINTEXT_BYTES, encrypt},
    parse_credentials,
    response::call_untrusted,
    token::{CachedToken, JwtSigner, unix_now},
};
use crate::{
    model::{Error, PushOutcome, PushVerdict, Result, Subscription, stored::record::PushKeyRecord},
    outbound::{GuardedClient, RequestFailure},
    push::OutgoingPush,
};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, EncodingKey};
use quick_cache::sync::Cache;
use serde_json::{Value, json};

/// VAPID allows up to 24 hours. A token is reused for half of its lifetime, so it never arrives nearly expired.
const TOKEN_LIFETIME_SECONDS: i64 = 12 * 3600;
const CACHED_TOKENS: usize = 64;

/// One tenant's client for all Web Push services.
pub struct WebPush {
    signer: JwtSigner,
    public_key: String,
    client: GuardedClient,
    allows_http: bool,
    /// A token names the service's origin and the tenant's contact address, so it is cached under that pair.
    tokens: Cache<(String, String), CachedToken>,
}

impl PushKeyRecord {
    /// Generates a tenant's VAPID key pair.
    pub fn generate() -> Result<Self> {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).map_err(Error::internal)?;
        let pkcs8 = pair.to_pkcs8v1().map_err(Error::internal)?;
        Ok(Self { private_key: URL_SAFE_NO_PAD.encode(pkcs8.as_ref()) })
    }
}

/// Returns the tenant's public key in the form that a browser takes as `applicationServerKey`.
pub fn vapid_public_key(credentials: &Value) -> Result<String> {
    let pkcs8 = private_key(credentials)?;
    let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &pkcs8).map_err(|_| invalid_key())?;
    Ok(URL_SAFE_NO_PAD.encode(pair.public_key()))
}

fn private_key(credentials: &Value) -> Result<Vec<u8>> {
    let record: PushKeyRecord = parse_credentials(credentials)?;
    URL_SAFE_NO_PAD.decode(record.private_key).map_err(|_| invalid_key())
}

fn invalid_key() -> Error {
    Error::invalid("privateKey", "must be a P-256 key as PKCS #8 in base64url")
}

impl WebPush {
    pub fn new(credentials: &Value, client: GuardedClient, allows_http: bool) -> Result<Self> {
        let key = EncodingKey::from_ec_der(&private_key(credentials)?);
        let signer = JwtSigner::new(Algorithm::ES256, key, None).ok_or_else(invalid_key)?;
        let public_key = vapid_public_key(credentials)?;
        Ok(Self { signer, public_key, client, allows_http, tokens: Cache::new(CACHED_TOKENS) })
    }

    /// Sends one push. `contact` is the address at which the push service's operator can reach the tenant.
    pub async fn send(&self, push: &OutgoingPush, contact: &str) -> Result<PushOutcome, RequestFailure> {
        let (Some(Subscription { endpoint, keys }), Some(notification)) =
            (&push.device.address.subscription, &push.notification)
        else {
            return Err(String::from("a browser takes no silent push").into());
        };
        let url = GuardedClient::parse_url("subscription.endpoint", endpoint).map_err(|error| error.to_string())?;
        if url.scheme() != "https" && !self.allows_http {
            return Err(String::from("the subscription's address is not HTTPS").into());
        }

        let payload = push.fit_payload(MAX_PLAINTEXT_BYTES, |body| {
            json!({
                "title": notification.title, "body": body, "badge": push.badge,
                "conversationId": notification.conversation_id, "messageId": notification.message_id,
            })
        });
        let encrypted = encrypt(keys, payload.to_string().as_bytes()).map_err(|error| error.to_string())?;
        let token = self.token(url.origin().ascii_serialization(), contact)?;
        let request = self
            .client
            .post(endpoint)?
            .header("authorization", format!("vapid t={token}, k={}", self.public_key))
            .header("content-encoding", "aes128gcm")
            .header("content-type", "application/octet-stream")
            .header("ttl", push.lifetime.as_secs())
            .header("topic", push.collapse_key())
            .header("urgency", "high")
            .body(encrypted);

        let mut outcome = call_untrusted(request).await?;
        if matches!(outcome.status, Some(404 | 410)) {
            outcome.result = PushVerdict::Gone;
        }
        Ok(outcome)
    }

    /// Returns the cached VAPID token for a service, or signs a new one.
    fn token(&self, origin: String, contact: &str) -> Result<String, RequestFailure> {
        let cache_key = (origin, contact.to_owned());
        if let Some(token) = self.tokens.get(&cache_key).filter(CachedToken::is_fresh) {
            return Ok(token.text);
        }

        let (origin, _) = &cache_key;
        let claims = json!({ "aud": origin, "sub": contact, "exp": unix_now() + TOKEN_LIFETIME_SECONDS });
        let text = self.signer.sign(&claims)?;
        self.tokens.insert(cache_key, CachedToken::new(text.clone(), TOKEN_LIFETIME_SECONDS / 2));
        Ok(text)
    }
}
