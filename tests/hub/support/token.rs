//! The credentials of the tests' default tenant, and the signing of users' tokens with them.

use std::time::{SystemTime, UNIX_EPOCH};

use jsonwebtoken::{EncodingKey, Header};
use serde_json::{Value, json};

pub const JWT_SECRET: &str = "a-secret-that-signs-tokens-in-the-tests";
pub const SERVER_KEY: &str = "the-server-key-of-the-tests";

/// Returns the seconds since the epoch.
pub fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64
}

pub fn sign_with(secret: &str, claims: &Value) -> String {
    jsonwebtoken::encode(&Header::default(), claims, &EncodingKey::from_secret(secret.as_bytes()).unwrap()).unwrap()
}

/// Signs a token with these claims, good for an hour unless they say otherwise.
pub fn sign(mut claims: Value) -> String {
    claims.as_object_mut().unwrap().entry("exp").or_insert(json!(now() + 3600));
    sign_with(JWT_SECRET, &claims)
}

pub fn token_expiring_in(user: &str, seconds: i64) -> String {
    sign(json!({"sub": user, "exp": now() + seconds}))
}
