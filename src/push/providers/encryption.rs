//! Encrypts a Web Push payload as RFC 8291 describes, into one `aes128gcm` record that only the subscribed browser can
//! open. The existing crates for this would bring OpenSSL or a second set of ciphers.

use crate::model::{Error, Result, SubscriptionKeys};
use aws_lc_rs::{
    aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    agreement::{ECDH_P256, PrivateKey, UnparsedPublicKey, agree},
    error::Unspecified,
    hkdf::{HKDF_SHA256, KeyType, Salt},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

/// Every push service must accept a body of this size.
const RECORD_BYTES: u32 = 4096;
/// This is what the header, the delimiter and the authentication tag leave of `RECORD_BYTES`.
pub const MAX_PLAINTEXT_BYTES: usize = 3993;
/// This is the size of an uncompressed P-256 public key.
const PUBLIC_KEY_BYTES: usize = 65;
/// This byte follows the plaintext of a message's last record.
const LAST_RECORD_DELIMITER: u8 = 2;

/// Returns the body of a Web Push request. Fails if the subscription's keys are malformed.
pub fn encrypt(keys: &SubscriptionKeys, plaintext: &[u8]) -> Result<Vec<u8>> {
    let invalid_key =
        || Error::invalid("subscription.keys.p256dh", "must be a P-256 public key of 65 bytes in base64url");
    let browser_key = decode(&keys.p256dh).ok_or_else(invalid_key)?;
    let auth_secret =
        decode(&keys.auth).ok_or_else(|| Error::invalid("subscription.keys.auth", "must be 16 bytes in base64url"))?;

    let server_key = PrivateKey::generate(&ECDH_P256).map_err(Error::internal)?;
    let salt = rand::random();
    encrypt_record(&browser_key, &auth_secret, &server_key, &salt, plaintext).map_err(|_| invalid_key())
}

/// Decodes exactly `N` bytes. Apps pass keys on in either alphabet of base64, with or without padding.
fn decode<const N: usize>(text: &str) -> Option<[u8; N]> {
    let url_safe = text.trim_end_matches('=').replace('+', "-").replace('/', "_");
    let bytes = URL_SAFE_NO_PAD.decode(url_safe).ok()?;
    bytes.try_into().ok()
}

/// Returns the header and the encrypted record. `server_key` and `salt` must be new for each message.
fn encrypt_record(
    browser_key: &[u8; PUBLIC_KEY_BYTES],
    auth_secret: &[u8; 16],
    server_key: &PrivateKey,
    salt: &[u8; 16],
    plaintext: &[u8],
) -> Result<Vec<u8>, Unspecified> {
    let server_public_key = server_key.compute_public_key()?;
    let peer_key = UnparsedPublicKey::new(&ECDH_P256, browser_key);
    let shared_secret = agree(server_key, peer_key, Unspecified, |secret| Ok(secret.to_vec()))?;

    let key_info = [b"WebPush: info\0", &browser_key[..], server_public_key.as_ref()].concat();
    let key_material: [u8; 32] = hkdf(auth_secret, &shared_secret, &key_info)?;
    let content_key: [u8; 16] = hkdf(salt, &key_material, b"Content-Encoding: aes128gcm\0")?;
    let nonce: [u8; 12] = hkdf(salt, &key_material, b"Content-Encoding: nonce\0")?;

    let mut record = [plaintext, &[LAST_RECORD_DELIMITER]].concat();
    let cipher = LessSafeKey::new(UnboundKey::new(&AES_128_GCM, &content_key)?);
    cipher.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut record)?;

    let key_length = [PUBLIC_KEY_BYTES as u8];
    Ok([&salt[..], &RECORD_BYTES.to_be_bytes(), &key_length, server_public_key.as_ref(), &record].concat())
}

/// Derives `N` bytes with HKDF-SHA-256.
fn hkdf<const N: usize>(salt: &[u8], secret: &[u8], info: &[u8]) -> Result<[u8; N], Unspecified> {
    let mut output = [0; N];
    let extracted = Salt::new(HKDF_SHA256, salt).extract(secret);
    extracted.expand(&[info], OutputLength(N))?.fill(&mut output)?;
    Ok(output)
}

/// Tells `aws_lc_rs` how many bytes to derive.
struct OutputLength(usize);

impl KeyType for OutputLength {
    fn len(&self) -> usize {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_8291_comes_out_the_same() {
        let browser_key =
            decode("BCVxsr7N_eNgVRqvHtD0zTZsEc6-VV-JvLexhqUzORcxaOzi6-AYWXvTBHm4bjyPjs7Vd8pZGH6SRpkNtoIAiw4").unwrap();
        let server_key = decode::<32>("yfWPiYE-n46HLnH0KqZOF1fJJU3MYrct3AELtAQ-oRw").unwrap();
        let server_key = PrivateKey::from_private_key(&ECDH_P256, &server_key).unwrap();
        let auth_secret = decode("BTBZMqHH6r4Tts7J_aSIgg").unwrap();
        let salt = decode("DGv6ra1nlYgDCS1FRnbzlw").unwrap();

        let body = encrypt_record(
            &browser_key,
            &auth_secret,
            &server_key,
            &salt,
            b"When I grow up, I want to be a watermelon",
        )
        .unwrap();

        let expected = "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmYWAmS6Tlz\
            AC8wEqKK6PBru3jl7A_yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNWQexSgSxsj_Qulcy4a-fN";
        assert_eq!(URL_SAFE_NO_PAD.encode(body), expected);
        assert_eq!(
            encrypt_record(&browser_key, &auth_secret, &server_key, &salt, &[0; MAX_PLAINTEXT_BYTES]).unwrap().len(),
            RECORD_BYTES as usize
        );
    }
}
