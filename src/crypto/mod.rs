//! Sealing with the operator's keys, and the making of secrets.

mod keyring;
mod links;

pub use keyring::{KeyId, Keyring};

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use sha2::{Digest, Sha256};

/// 256 random bits that are safe in a header and a shell.
pub fn generate_secret() -> String {
    URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
}

pub fn generate_encryption_key() -> String {
    STANDARD.encode(rand::random::<[u8; 32]>())
}

/// A hash of several strings in which the borders between them count.
pub fn hash_parts<'a>(parts: impl IntoIterator<Item = &'a str>) -> [u8; 32] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}
