//! Signs and caches the short-lived tokens that authenticate this server to APNs, FCM and Web Push services.

use crate::{model::Timestamp, outbound::RequestFailure};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::Value;

/// Signs JSON Web Tokens with a key that is known to suit its algorithm.
pub struct JwtSigner {
    header: Header,
    key: EncodingKey,
}

impl JwtSigner {
    /// Returns `None` if the key cannot sign with this algorithm, which only a trial signature shows.
    pub fn new(algorithm: Algorithm, key: EncodingKey, key_id: Option<String>) -> Option<Self> {
        let header = Header { kid: key_id, ..Header::new(algorithm) };
        let signer = Self { header, key };
        signer.sign(&Value::Null).ok()?;
        Some(signer)
    }

    pub fn sign(&self, claims: &Value) -> Result<String, RequestFailure> {
        jsonwebtoken::encode(&self.header, claims, &self.key).map_err(|error| error.to_string().into())
    }
}

/// A token that is reused for a set time. Its age goes by the wall clock, which runs on while the machine sleeps.
#[derive(Clone)]
pub struct CachedToken {
    pub text: String,
    /// This is in seconds since the Unix epoch.
    made_at: i64,
    reuse_seconds: i64,
}

impl CachedToken {
    pub fn new(text: String, reuse_seconds: i64) -> Self {
        Self { text, made_at: unix_now(), reuse_seconds }
    }

    /// Returns false once the time for reuse is over, or if the clock has been set back to before the token was made.
    pub fn is_fresh(&self) -> bool {
        let age = unix_now() - self.made_at;
        (0..self.reuse_seconds).contains(&age)
    }
}

/// Returns the seconds since the Unix epoch.
pub fn unix_now() -> i64 {
    Timestamp::now().seconds()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_old_after_its_time_and_when_the_clock_went_back() {
        let is_fresh_at =
            |age| CachedToken { made_at: unix_now() - age, ..CachedToken::new(String::new(), 2400) }.is_fresh();
        assert_eq!([0, 2300, 2400, -600].map(is_fresh_at), [true, true, false, false]);
    }
}
