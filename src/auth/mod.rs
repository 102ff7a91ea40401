//! Checking credentials. What a caller may then do is for the rules.

mod token;

pub use token::{Claims, mint};

use crate::model::*;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use token::Verifier;

pub const MIN_JWT_SECRET_BYTES: usize = 32;
pub const MIN_SERVER_KEY_BYTES: usize = 16;

/// What one tenant's credentials are checked against.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Trust {
    pub jwt_secret: Option<String>,
    pub server_key_hash: Option<[u8; 32]>,
    pub issuer: Option<String>,
    pub audience: Option<String>,
}

pub enum Bearer {
    Backend,
    User(Claims),
}

pub struct Authenticator {
    trust: Trust,
    tokens: Verifier,
}

impl Authenticator {
    pub fn new(trust: Trust) -> Self {
        Self { tokens: Verifier::new(&trust), trust }
    }

    pub async fn check(&self, bearer: &str) -> Result<Bearer> {
        if self.trust.server_key_hash.is_some_and(|hash| hash.ct_eq(&hash_server_key(bearer)).into()) {
            return Ok(Bearer::Backend);
        }
        self.tokens.verify(bearer).await.map(Bearer::User)
    }
}

pub fn hash_server_key(key: &str) -> [u8; 32] {
    Sha256::digest(key).into()
}
