//! Finds out who a caller is: the app's own server (its backend) by the server key, a user by a JWT, or a guest by a
//! device's ids. What the caller may then do is decided in `rules`.

mod guest;
mod jwks;
mod key;
mod token;

pub use self::{
    guest::GuestCredentials,
    token::{Claims, mint},
};

use crate::model::{Actor, Result};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use token::TokenVerifier;

pub const MIN_JWT_SECRET_BYTES: usize = 32;
pub const MIN_SERVER_KEY_BYTES: usize = 16;

/// What one tenant's credentials are checked against.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Trust {
    pub tokens: TokenTrust,
    /// The SHA-256 hash of the key that the app's backend presents.
    pub server_key_hash: Option<[u8; 32]>,
}

/// Says which tokens a tenant accepts from its users.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct TokenTrust {
    /// The secret with which the app signs its own HS256 tokens.
    pub secret: Option<String>,
    /// Where an identity provider publishes the keys of its tokens.
    pub jwks_url: Option<String>,
    /// The accepted issuers, separated by commas.
    pub issuer: Option<String>,
    /// The accepted audiences, separated by commas.
    pub audience: Option<String>,
}

impl TokenTrust {
    /// Checks the JWKS URL, if there is one. It needs an issuer and an audience, or else tokens that the provider has
    /// made for any other app would be accepted here. The caller puts the setting's name in front of the error's text.
    pub fn check(&self) -> Result<(), &'static str> {
        let Some(url) = &self.jwks_url else { return Ok(()) };
        let is_http = reqwest::Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
        if !is_http {
            return Err("must be an https:// or http:// URL");
        }
        if self.issuer.is_none() || self.audience.is_none() {
            return Err("needs an issuer and an audience too");
        }
        Ok(())
    }
}

/// Says who has presented a bearer credential.
pub enum Bearer {
    Backend,
    User(Claims),
}

/// Checks bearer credentials for one tenant.
pub struct Authenticator {
    pub trust: Trust,
    tokens: TokenVerifier,
}

impl Authenticator {
    pub fn new(trust: Trust) -> Self {
        Self { tokens: TokenVerifier::new(&trust.tokens), trust }
    }

    /// Accepts the tenant's server key or a user's token.
    pub async fn check(&self, bearer: &str) -> Result<Bearer> {
        let is_server_key = self.trust.server_key_hash.is_some_and(|hash| hash.ct_eq(&hash_server_key(bearer)).into());
        if is_server_key {
            return Ok(Bearer::Backend);
        }
        self.tokens.verify(bearer).await.map(Bearer::User)
    }

    /// Returns whether a caller whom `earlier` accepted as `actor` may stay signed in, now that the tenant's settings
    /// have changed to these. That is so if the settings that checked their credential are the same.
    pub fn still_accepts(&self, earlier: &Self, actor: &Actor) -> bool {
        match actor {
            Actor::User(user) => user.is_guest() || self.trust.tokens == earlier.trust.tokens,
            // The other actors are the backend, acting as itself or for a user.
            _ => self.trust.server_key_hash == earlier.trust.server_key_hash,
        }
    }
}

pub fn hash_server_key(key: &str) -> [u8; 32] {
    Sha256::digest(key).into()
}
