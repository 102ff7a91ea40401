//! An identity provider's public keys.

use super::key::{Jwt, Key};
use crate::{
    authorities,
    model::{Code, Result},
};
use anyhow::ensure;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use parking_lot::RwLock;
use serde::Deserialize;
use serde_json::Value;
use std::{num::NonZeroU32, sync::Arc, time::Duration};
use tokio::sync::Mutex;

/// A key that the provider has withdrawn is accepted for this long at most, or for as long as the provider says.
const FRESH_FOR: Duration = Duration::from_secs(290);
const RETRY_AFTER: Duration = Duration::from_secs(30);
/// Anyone can send a token with an unknown key id, so fetches are rationed.
const FETCHES_AT_ONCE: NonZeroU32 = NonZeroU32::new(3).unwrap();
const FETCH_EVERY: Duration = Duration::from_secs(5);
const FETCH_TIMEOUT: Duration = Duration::from_secs(3);
const DOCUMENT_BYTES: usize = 512 * 1024;
const UNKNOWN_KEY: &str = "kid names no key of the identity provider";

pub struct Jwks {
    url: String,
    /// Kept however long the provider is down.
    keys: RwLock<Vec<Key>>,
    fetching: Arc<Mutex<DefaultDirectRateLimiter>>,
}

impl Jwks {
    /// The keys are kept fresh for as long as the result lives, whether or not tokens come.
    pub fn new(url: String) -> Arc<Self> {
        let quota = Quota::with_period(FETCH_EVERY).unwrap_or(Quota::per_second(NonZeroU32::MIN));
        let fetching = Arc::new(Mutex::new(RateLimiter::direct(quota.allow_burst(FETCHES_AT_ONCE))));
        let jwks = Arc::new(Self { url, keys: RwLock::default(), fetching: fetching.clone() });
        let weak = Arc::downgrade(&jwks);
        let mut turn = fetching.clone().try_lock_owned().ok();
        tokio::spawn(async move {
            while let Some(jwks) = weak.upgrade() {
                turn.iter().for_each(|ration| _ = ration.check());
                let pause = jwks.refresh().await;
                drop((jwks, turn));
                tokio::time::sleep(pause).await;
                turn = Some(fetching.clone().lock_owned().await);
            }
        });
        jwks
    }

    /// The inner error says what is wrong with the token.
    pub async fn verify(&self, jwt: &Jwt<'_>) -> Result<Result<(), &'static str>> {
        if self.try_keys(jwt).is_ok() {
            return Ok(Ok(()));
        }
        // Whoever finds a fetch under way waits for that one and starts none, so a slow provider makes no queue.
        let was_busy = self.fetching.try_lock().is_err();
        let ration = self.fetching.lock().await;
        if !was_busy && ration.check().is_ok() {
            self.refresh().await;
        }
        if self.keys.read().is_empty() {
            return Err(Code::Unavailable.because("the identity provider's keys cannot be fetched"));
        }
        Ok(self.try_keys(jwt))
    }

    /// Without ids, every key of its kind is tried.
    fn try_keys(&self, jwt: &Jwt) -> Result<(), &'static str> {
        let keys = self.keys.read();
        let id = &jwt.header.kid;
        let named: Vec<_> = keys.iter().filter(|key| id.is_some() && key.id == *id).collect();
        let unnamed =
            keys.iter().filter(|key| named.is_empty() && (id.is_none() || key.id.is_none()) && key.is_for(jwt));
        let verdicts = named.iter().copied().chain(unnamed).map(|key| key.verify(jwt));
        verdicts.reduce(Result::or).unwrap_or(Err(UNKNOWN_KEY))
    }

    /// Gives the time until the next one is due.
    async fn refresh(&self) -> Duration {
        match fetch(&self.url).await {
            Ok((keys, max_age)) => {
                *self.keys.write() = keys;
                max_age.unwrap_or(FRESH_FOR).clamp(FETCH_EVERY, FRESH_FOR)
            }
            Err(error) => {
                // The URL's query may hold a credential.
                let error = error.downcast::<reqwest::Error>().map_or_else(|other| other, |it| it.without_url().into());
                tracing::warn!(
                    error = format!("{error:#}"),
                    "cannot fetch the identity provider's keys; the last ones stay in use"
                );
                RETRY_AFTER
            }
        }
    }
}

async fn fetch(url: &str) -> anyhow::Result<(Vec<Key>, Option<Duration>)> {
    #[derive(Deserialize)]
    struct Document {
        keys: Vec<Value>,
    }
    let client = authorities::http_client().timeout(FETCH_TIMEOUT).https_only(url.starts_with("https:"));
    let mut response = client.build()?.get(url).send().await?.error_for_status()?;
    let rules = response.headers().get("cache-control").and_then(|it| it.to_str().ok()).unwrap_or_default();
    let max_age = rules.split(',').find_map(|rule| rule.trim().strip_prefix("max-age=")?.parse().ok());
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        bytes.extend_from_slice(&chunk);
        ensure!(bytes.len() <= DOCUMENT_BYTES, "the key set is larger than {} KiB", DOCUMENT_BYTES / 1024);
    }
    let listed = serde_json::from_slice::<Document>(&bytes)?.keys;
    let keys: Vec<_> = listed.iter().filter_map(Key::public).collect();
    ensure!(
        !keys.is_empty(),
        "the key set is empty, or none of its {} keys is an RSA, EC or Ed25519 signing key",
        listed.len()
    );
    Ok((keys, max_age.filter(|&seconds| seconds > 0).map(Duration::from_secs)))
}
