//! Fetches an identity provider's public keys (its JSON Web Key Set), and verifies tokens' signatures with them.
//!
//! A background task keeps the keys fresh. A token that none of them verifies also causes a fetch, since the provider
//! may have just added a key.

use super::key::{Jwt, VerifyingKey};
use crate::{
    authorities,
    model::{Code, Result},
};
use anyhow::ensure;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use parking_lot::RwLock;
use reqwest::Response;
use serde::Deserialize;
use serde_json::Value;
use std::{
    num::NonZeroU32,
    sync::{Arc, Weak},
    time::Duration,
};
use tokio::sync::{Mutex, OwnedMutexGuard};

/// Keys are fetched again after this time, or sooner if the provider asks for that. It bounds how long a withdrawn key
/// is still accepted.
const MAX_KEY_AGE: Duration = Duration::from_secs(290);
const RETRY_AFTER: Duration = Duration::from_secs(30);
/// Anyone can send a token with an unknown key id, so fetches are rate-limited: this many in a burst, and then one in
/// each [`FETCH_INTERVAL`].
const FETCH_BURST: NonZeroU32 = NonZeroU32::new(3).unwrap();
const FETCH_INTERVAL: Duration = Duration::from_secs(5);
const FETCH_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_KEY_SET_BYTES: usize = 512 * 1024;
const UNKNOWN_KEY: &str = "kid names no key of the identity provider";

/// Whoever fetches holds this lock, so only one fetch runs at a time. It guards the fetches' rate limiter.
type FetchLock = Arc<Mutex<DefaultDirectRateLimiter>>;

pub struct Jwks {
    url: String,
    /// The keys of the last successful fetch. They stay in use however long the provider is down.
    keys: RwLock<Vec<VerifyingKey>>,
    fetch_lock: FetchLock,
}

impl Jwks {
    /// Starts to fetch the keys, and keeps them fresh for as long as the result lives, whether or not tokens come.
    pub fn new(url: String) -> Arc<Self> {
        // `with_period` fails only for a zero interval, so the fallback is never used.
        let quota = Quota::with_period(FETCH_INTERVAL).unwrap_or(Quota::per_second(NonZeroU32::MIN));
        let limiter = RateLimiter::direct(quota.allow_burst(FETCH_BURST));
        let fetch_lock = Arc::new(Mutex::new(limiter));
        let jwks = Arc::new(Self { url, keys: RwLock::default(), fetch_lock: fetch_lock.clone() });

        // The lock is taken before the task runs, so that an early token waits for the first fetch and starts no other.
        let guard = fetch_lock.clone().try_lock_owned().ok();
        tokio::spawn(keep_fresh(Arc::downgrade(&jwks), fetch_lock, guard));
        jwks
    }

    /// Checks a token's signature. The outer error means that the provider's keys could not be fetched, so the token
    /// cannot be judged. The inner one says what is wrong with the token.
    pub async fn verify(&self, jwt: &Jwt<'_>) -> Result<Result<(), &'static str>> {
        if self.verify_with_known_keys(jwt).is_ok() {
            return Ok(Ok(()));
        }

        // If a fetch is under way, this call waits for it and does not start another. Otherwise a slow provider would
        // make callers queue up for one fetch each.
        let was_fetching = self.fetch_lock.try_lock().is_err();
        let limiter = self.fetch_lock.lock().await;
        if !was_fetching && limiter.check().is_ok() {
            self.refresh().await;
        }

        if self.keys.read().is_empty() {
            return Err(Code::Unavailable.because("the identity provider's keys cannot be fetched"));
        }
        Ok(self.verify_with_known_keys(jwt))
    }

    /// Tries the keys that have the token's key id. If there are none, it tries the keys of the token's algorithm, but
    /// only where the token or the key has no id. The error is that of the last key tried.
    fn verify_with_known_keys(&self, jwt: &Jwt) -> Result<(), &'static str> {
        let keys = self.keys.read();
        let wanted_id = &jwt.header.kid;
        let has_wanted_id = |key: &VerifyingKey| wanted_id.is_some() && key.id == *wanted_id;
        let could_fit = |key: &VerifyingKey| (wanted_id.is_none() || key.id.is_none()) && key.has_algorithm_of(jwt);
        let is_id_known = keys.iter().any(has_wanted_id);

        let mut verdict = Err(UNKNOWN_KEY);
        for key in keys.iter() {
            let is_candidate = if is_id_known { has_wanted_id(key) } else { could_fit(key) };
            if is_candidate {
                verdict = verdict.or(key.verify(jwt));
            }
        }
        verdict
    }

    /// Fetches the keys, and returns the time until the next fetch is due. The caller holds the fetch lock.
    async fn refresh(&self) -> Duration {
        match fetch(&self.url).await {
            Ok((keys, max_age)) => {
                *self.keys.write() = keys;
                max_age.unwrap_or(MAX_KEY_AGE).clamp(FETCH_INTERVAL, MAX_KEY_AGE)
            }
            Err(error) => {
                tracing::warn!(
                    error = format!("{:#}", without_url(error)),
                    "cannot fetch the identity provider's keys; the last ones stay in use"
                );
                RETRY_AFTER
            }
        }
    }
}

/// Refreshes the keys whenever they are due, until the [`Jwks`] is dropped. `guard` holds the lock for the first fetch.
async fn keep_fresh(
    weak: Weak<Jwks>,
    fetch_lock: FetchLock,
    mut guard: Option<OwnedMutexGuard<DefaultDirectRateLimiter>>,
) {
    while let Some(jwks) = weak.upgrade() {
        // This fetch counts against the rate limit, but is never held back by it.
        if let Some(limiter) = &guard {
            _ = limiter.check();
        }
        let pause = jwks.refresh().await;

        // Neither is held during the pause, so that the `Jwks` can be dropped and other fetches can run.
        drop(jwks);
        drop(guard);
        tokio::time::sleep(pause).await;
        guard = Some(fetch_lock.clone().lock_owned().await);
    }
}

/// Removes the URL from an error, since its query may hold a credential.
fn without_url(error: anyhow::Error) -> anyhow::Error {
    match error.downcast::<reqwest::Error>() {
        Ok(request_error) => request_error.without_url().into(),
        Err(error) => error,
    }
}

/// Returns the usable keys at `url`, and for how long the provider lets them be cached, if it says so.
async fn fetch(url: &str) -> anyhow::Result<(Vec<VerifyingKey>, Option<Duration>)> {
    #[derive(Deserialize)]
    struct Document {
        keys: Vec<Value>,
    }

    // An https:// URL must not be redirected to a plain one.
    let client =
        authorities::http_client_builder().timeout(FETCH_TIMEOUT).https_only(url.starts_with("https:")).build()?;
    let mut response = client.get(url).send().await?.error_for_status()?;
    let max_age = max_age(&response);

    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        body.extend_from_slice(&chunk);
        ensure!(body.len() <= MAX_KEY_SET_BYTES, "the key set is larger than {} KiB", MAX_KEY_SET_BYTES / 1024);
    }

    let listed = serde_json::from_slice::<Document>(&body)?.keys;
    let keys: Vec<_> = listed.iter().filter_map(VerifyingKey::from_jwk).collect();
    ensure!(
        !keys.is_empty(),
        "the key set is empty, or none of its {} keys is an RSA, EC or Ed25519 signing key",
        listed.len()
    );
    Ok((keys, max_age))
}

/// Reads `max-age` from the `Cache-Control` header. A value of 0 counts as none.
fn max_age(response: &Response) -> Option<Duration> {
    let header = response.headers().get("cache-control")?.to_str().ok()?;
    let seconds = header.split(',').find_map(|directive| directive.trim().strip_prefix("max-age=")?.parse().ok())?;
    (seconds > 0).then(|| Duration::from_secs(seconds))
}
