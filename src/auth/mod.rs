//! Checking credentials. What a caller may then do is for the rules.

mod guest;
mod jwks;
mod key;
mod token;

pub use self::{
    guest::Device,
    token::{Claims, mint},
};

use crate::model::{Actor, Result};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use token::Verifier;

pub const MIN_JWT_SECRET_BYTES: usize = 32;
pub const MIN_SERVER_KEY_BYTES: usize = 16;

/// What one tenant's credentials are checked against.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Trust {
    pub tokens: TokenTrust,
    pub server_key_hash: Option<[u8; 32]>,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct TokenTrust {
    pub secret: Option<String>,
    pub jwks_url: Option<String>,
    pub issuer: Option<String>,
    pub audience: Option<String>,
}

impl TokenTrust {
    /// Without an issuer and an audience, a provider's tokens for any other app would open this one.
    pub fn check(&self) -> Result<(), &'static str> {
        let Some(url) = &self.jwks_url else { return Ok(()) };
        if !reqwest::Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https")) {
            return Err("must be an https:// or http:// URL");
        }
        if self.issuer.is_some() && self.audience.is_some() {
            Ok(())
        } else {
            Err("needs an issuer and an audience too")
        }
    }
}

pub enum Bearer {
    Backend,
    User(Claims),
}

pub struct Authenticator {
    pub trust: Trust,
    tokens: Verifier,
}

impl Authenticator {
    pub fn new(trust: Trust) -> Self {
        Self { tokens: Verifier::new(&trust.tokens), trust }
    }

    pub async fn check(&self, bearer: &str) -> Result<Bearer> {
        if self.trust.server_key_hash.is_some_and(|hash| hash.ct_eq(&hash_server_key(bearer)).into()) {
            return Ok(Bearer::Backend);
        }
        self.tokens.verify(bearer).await.map(Bearer::User)
    }

    /// Whether a credential that `earlier` accepted for `actor` is still good.
    pub fn upholds(&self, earlier: &Self, actor: &Actor) -> bool {
        match actor {
            Actor::User(user) => user.is_guest() || self.trust.tokens == earlier.trust.tokens,
            _ => self.trust.server_key_hash == earlier.trust.server_key_hash,
        }
    }
}

pub fn hash_server_key(key: &str) -> [u8; 32] {
    Sha256::digest(key).into()
}
