//! An identity provider's public keys.

use crate::model::{Code, Result};
use anyhow::ensure;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use jsonwebtoken::{Algorithm, DecodingKey, Header, jwk::Jwk};
use parking_lot::RwLock;
use serde::Deserialize;
use serde_json::Value;
use std::{
    num::NonZeroU32,
    sync::Arc,
    time::{Duration, Instant},
};

/// A key that the provider has withdrawn is accepted for about this long.
const FRESH_FOR: Duration = Duration::from_secs(300);
/// Anyone can send a token with an unknown key id, so fetches are rationed.
const FETCHES_AT_ONCE: NonZeroU32 = NonZeroU32::new(3).unwrap();
const FETCH_EVERY: Duration = Duration::from_secs(5);
const FETCH_TIMEOUT: Duration = Duration::from_secs(3);
const DOCUMENT_BYTES: usize = 512 * 1024;

pub struct PublicKey {
    id: Option<String>,
    pub algorithm: Algorithm,
    pub key: DecodingKey,
}

pub struct Jwks {
    url: String,
    /// Kept however long the provider is down.
    cached: RwLock<Option<(Vec<Arc<PublicKey>>, Instant)>>,
    fetching: Arc<tokio::sync::Mutex<DefaultDirectRateLimiter>>,
}

impl Jwks {
    pub fn new(url: String) -> Arc<Self> {
        let quota = Quota::with_period(FETCH_EVERY).unwrap_or(Quota::per_second(NonZeroU32::MIN));
        let fetching = Arc::new(RateLimiter::direct(quota.allow_burst(FETCHES_AT_ONCE)).into());
        let jwks = Arc::new(Self { url, cached: RwLock::default(), fetching });
        jwks.refresh_in_background();
        jwks
    }

    /// The key that the header names, or `None` if the provider has no such key.
    pub async fn key_for(self: &Arc<Self>, header: &Header) -> Result<Option<Arc<PublicKey>>> {
        if self.cached.read().as_ref().is_some_and(|(_, fetched)| fetched.elapsed() > FRESH_FOR) {
            self.refresh_in_background();
        }
        if let Some(key) = self.find(header) {
            return Ok(Some(key));
        }
        // Whoever finds a fetch under way waits for that one and starts none, so a slow provider makes no queue.
        let was_busy = self.fetching.try_lock().is_err();
        let ration = self.fetching.lock().await;
        if !was_busy {
            self.refresh(&ration).await;
        }
        if self.cached.read().is_none() {
            return Err(Code::Unavailable.because("the identity provider's keys cannot be fetched"));
        }
        Ok(self.find(header))
    }

    fn find(&self, header: &Header) -> Option<Arc<PublicKey>> {
        let is_meant = |key: &&Arc<PublicKey>| {
            if header.kid.is_some() { key.id == header.kid } else { key.algorithm == header.alg }
        };
        self.cached.read().as_ref()?.0.iter().find(is_meant).cloned()
    }

    fn refresh_in_background(self: &Arc<Self>) {
        if let Ok(ration) = self.fetching.clone().try_lock_owned() {
            let jwks = self.clone();
            tokio::spawn(async move { jwks.refresh(&ration).await });
        }
    }

    async fn refresh(&self, ration: &DefaultDirectRateLimiter) {
        if ration.check().is_err() {
            return;
        }
        match fetch(&self.url).await {
            Ok(keys) => *self.cached.write() = Some((keys, Instant::now())),
            Err(error) => tracing::warn!(error = format!("{error:#}"), "cannot fetch the identity provider's keys"),
        }
    }
}

async fn fetch(url: &str) -> anyhow::Result<Vec<Arc<PublicKey>>> {
    #[derive(Deserialize)]
    struct Document {
        keys: Vec<Value>,
    }

    let client = reqwest::Client::builder().timeout(FETCH_TIMEOUT).https_only(url.starts_with("https:"));
    let mut response = client.user_agent("tidings").build()?.get(url).send().await?.error_for_status()?;
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        bytes.extend_from_slice(&chunk);
        ensure!(bytes.len() <= DOCUMENT_BYTES, "the key set is larger than {} KiB", DOCUMENT_BYTES / 1024);
    }
    Ok(serde_json::from_slice::<Document>(&bytes)?.keys.iter().filter_map(signing_key).map(Arc::new).collect())
}

/// Providers also list keys for encryption, and of kinds unknown here. A shared secret in a public list is no secret.
fn signing_key(json: &Value) -> Option<PublicKey> {
    let field = |name| json.get(name).and_then(Value::as_str);
    let usual = match (field("kty")?, field("crv")) {
        ("RSA", _) => Algorithm::RS256,
        ("EC", Some("P-256")) => Algorithm::ES256,
        ("EC", Some("P-384")) => Algorithm::ES384,
        ("OKP", Some("Ed25519")) => Algorithm::EdDSA,
        _ => return None,
    };
    let algorithm = field("alg").map_or(Some(usual), |name| name.parse().ok())?;
    let key = DecodingKey::from_jwk(&Jwk::deserialize(json).ok()?).ok()?;
    let is_usable =
        field("use").is_none_or(|purpose| purpose == "sig") && key.family().algorithms().contains(&algorithm);
    is_usable.then(|| PublicKey { id: field("kid").map(str::to_owned), algorithm, key })
}
