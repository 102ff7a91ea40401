//! Encrypts ("seals") data with the operator's keys, signs links to attachments, and makes random secrets and hashes.

mod keyring;
mod links;

pub use keyring::{KeyId, Keyring};

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use sha2::{Digest, Sha256};

/// Returns 256 random bits, as text that is safe in a header and a shell.
pub fn generate_secret() -> String {
    URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
}

/// Returns a new key in the form that `TIDINGS_ENCRYPTION_KEYS` takes.
pub fn generate_encryption_key() -> String {
    STANDARD.encode(rand::random::<[u8; 32]>())
}

/// Hashes several strings, each with its length, so that `["ab", "c"]` and `["a", "bc"]` differ.
pub fn hash_parts<'a>(parts: impl IntoIterator<Item = &'a str>) -> [u8; 32] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}
