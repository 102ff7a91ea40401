//! Holds the operator's encryption keys, and seals and opens data with them.
//!
//! To seal is to encrypt and authenticate, with XChaCha20-Poly1305. Sealed bytes name their key, so a new key can be
//! put first while the old ones still open what they sealed.

use crate::model::{Error, Result};
use base64::{Engine, engine::general_purpose::STANDARD};
use chacha20poly1305::{
    XChaCha20Poly1305,
    aead::{Aead, AeadInOut, KeyInit, Payload},
};
use hmac::{Hmac, Mac};
use sha2::Sha256;

const ID_BYTES: usize = 4;
const NONCE_BYTES: usize = 24;
const TAG_BYTES: usize = 16;

/// Names a key without revealing it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeyId(pub u32);

/// What is derived from one of the operator's keys. Each purpose has a key of its own.
struct DerivedKeys {
    id: KeyId,
    cipher: XChaCha20Poly1305,
    search_secret: [u8; 32],
    link_mac: Hmac<Sha256>,
}

/// The current key seals, and any key opens. Sealed bytes are `key id (4) | nonce (24) | ciphertext | tag (16)`.
pub struct Keyring {
    current: DerivedKeys,
    older: Vec<DerivedKeys>,
}

impl Keyring {
    /// Reads comma-separated base64 keys of 32 bytes, of which the first is the current one.
    pub fn parse(text: &str) -> Result<Self, String> {
        let entries = text.split(',').map(str::trim).filter(|entry| !entry.is_empty());
        let mut keys = Vec::new();
        for (number, entry) in (1..).zip(entries) {
            let bytes = STANDARD.decode(entry).ok().and_then(|bytes| <[u8; 32]>::try_from(bytes).ok());
            let master = bytes.ok_or_else(|| format!("key {number} is not 32 bytes in base64"))?;
            keys.push(DerivedKeys::new(master));
        }

        if keys.is_empty() {
            return Err("holds no key".into());
        }
        let current = keys.remove(0);
        Ok(Self { current, older: keys })
    }

    pub fn sealing_key(&self) -> KeyId {
        self.current.id
    }

    /// Fails unless the ring has every key that the database's data was sealed with.
    pub fn require_all(&self, in_use: impl IntoIterator<Item = KeyId>) -> anyhow::Result<()> {
        anyhow::ensure!(
            in_use.into_iter().all(|id| self.find(id).is_some()),
            "TIDINGS_ENCRYPTION_KEYS lacks a key that has sealed data in this database, so that data cannot be opened; \
             add the key back to the list"
        );
        Ok(())
    }

    /// Returns the secret from which new messages' search signatures are computed. Those let the database search text
    /// that it holds only encrypted.
    pub fn search_secret(&self) -> &[u8; 32] {
        &self.current.search_secret
    }

    /// Joins `parts` and seals them. `owner` names the place that the data belongs to, such as a message's id. The
    /// result opens only with the same `owner`, so it cannot be moved to another row.
    pub fn seal(&self, owner: &[u8], parts: &[&[u8]]) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let length: usize = parts.iter().map(|part| part.len()).sum();
        let mut sealed = Vec::with_capacity(ID_BYTES + NONCE_BYTES + length + TAG_BYTES);
        sealed.extend(self.current.id.0.to_be_bytes());
        sealed.extend(nonce);
        for part in parts {
            sealed.extend_from_slice(part);
        }

        // The text is encrypted in place, which saves a copy.
        let text = &mut sealed[ID_BYTES + NONCE_BYTES..];
        let tag =
            self.current.cipher.encrypt_inout_detached(&nonce.into(), owner, text.into()).map_err(Error::internal)?;
        sealed.extend(tag);
        Ok(sealed)
    }

    /// Decrypts what [`Self::seal`] made. Returns `None` if its key is missing, the bytes have been changed, or `owner`
    /// is not the same.
    pub fn open(&self, owner: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let (id, rest) = sealed.split_first_chunk::<ID_BYTES>()?;
        let (nonce, text) = rest.split_first_chunk::<NONCE_BYTES>()?;
        let key = self.find(KeyId(u32::from_be_bytes(*id)))?;
        key.cipher.decrypt(&(*nonce).into(), Payload { msg: text, aad: owner }).ok()
    }

    /// Opens a stored secret. The error quotes `owner`, which must therefore be readable text.
    pub fn open_text(&self, owner: &[u8], sealed: &[u8]) -> Result<String> {
        let text = self.open(owner, sealed).and_then(|bytes| String::from_utf8(bytes).ok());
        text.ok_or_else(|| Error::internal(format_args!("cannot open the {}", String::from_utf8_lossy(owner))))
    }

    pub fn seal_json(&self, owner: &[u8], value: &impl serde::Serialize) -> Result<Vec<u8>> {
        self.seal(owner, &[&serde_json::to_vec(value).map_err(Error::internal)?])
    }

    pub fn open_json<T: serde::de::DeserializeOwned>(&self, owner: &[u8], sealed: &[u8]) -> Result<T> {
        let json = self.open_text(owner, sealed)?;
        // The parser's own message is left out, since it could quote a secret.
        serde_json::from_str(&json)
            .map_err(|_| Error::internal(format_args!("cannot read the {}", String::from_utf8_lossy(owner))))
    }

    /// Signs a link with the current key.
    pub(super) fn sign(&self, bytes: &[u8]) -> [u8; 32] {
        self.current.link_mac.clone().chain_update(bytes).finalize().into_bytes().into()
    }

    /// Returns whether any of the keys made this signature, so that links outlive a change of keys.
    pub(super) fn has_signed(&self, bytes: &[u8], signature: &[u8]) -> bool {
        self.all().any(|key| key.link_mac.clone().chain_update(bytes).verify_slice(signature).is_ok())
    }

    fn all(&self) -> impl Iterator<Item = &DerivedKeys> {
        std::iter::once(&self.current).chain(&self.older)
    }

    fn find(&self, id: KeyId) -> Option<&DerivedKeys> {
        self.all().find(|key| key.id == id)
    }
}

impl DerivedKeys {
    fn new(master: [u8; 32]) -> Self {
        let mac = |key: &[u8; 32]| Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
        let derive = |purpose: &str| -> [u8; 32] { mac(&master).chain_update(purpose).finalize().into_bytes().into() };

        let [a, b, c, d, ..] = derive("tidings key id");
        Self {
            id: KeyId(u32::from_be_bytes([a, b, c, d])),
            cipher: XChaCha20Poly1305::new(&derive("tidings sealing").into()),
            search_secret: derive("tidings search"),
            link_mac: mac(&derive("tidings links")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::generate_encryption_key;

    #[test]
    fn sealed_bytes_open_only_unchanged_for_their_owner_and_with_their_key() {
        let old = generate_encryption_key();
        let new = generate_encryption_key();
        let ring = |keys: &str| Keyring::parse(keys).unwrap();
        let mut sealed = ring(&old).seal(b"row 1", &[b"se", b"cret"]).unwrap();

        assert_eq!(ring(&format!("{new}, {old}")).open(b"row 1", &sealed).unwrap(), b"secret");
        assert_eq!(ring(&new).open(b"row 1", &sealed), None);
        assert_eq!(ring(&old).open(b"row 2", &sealed), None);
        sealed[30] ^= 1;
        assert_eq!(ring(&old).open(b"row 1", &sealed), None);
    }
}
