//! RFC 8291: one `aes128gcm` record that only the subscribed browser can open. The crates for this bring OpenSSL or a
//! second set of ciphers.

use crate::model::{Error, Result, SubscriptionKeys};
use aws_lc_rs::{
    aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    agreement::{ECDH_P256, PrivateKey, UnparsedPublicKey, agree},
    error::Unspecified,
    hmac,
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

const RECORD_BYTES: u32 = 4096;
/// What the header, the delimiter and the tag leave of it.
pub const PLAIN_BYTES: usize = 3993;

pub fn encrypt(keys: &SubscriptionKeys, plain: &[u8]) -> Result<Vec<u8>> {
    let not_a_key =
        || Error::invalid("subscription.keys.p256dh", "must be a P-256 public key of 65 bytes in base64url");
    let browser = decode::<65>(&keys.p256dh).ok_or_else(not_a_key)?;
    let auth =
        decode(&keys.auth).ok_or_else(|| Error::invalid("subscription.keys.auth", "must be 16 bytes in base64url"))?;
    let own = PrivateKey::generate(&ECDH_P256).map_err(Error::internal)?;
    seal(&browser, &auth, &own, &rand::random(), plain).map_err(|_| not_a_key())
}

/// Apps pass keys on in either alphabet of base64, with or without padding.
fn decode<const N: usize>(text: &str) -> Option<[u8; N]> {
    URL_SAFE_NO_PAD.decode(text.trim_end_matches('=').replace('+', "-").replace('/', "_")).ok()?.try_into().ok()
}

fn seal(
    browser: &[u8; 65],
    auth: &[u8; 16],
    own: &PrivateKey,
    salt: &[u8; 16],
    plain: &[u8],
) -> Result<Vec<u8>, Unspecified> {
    let public = own.compute_public_key()?;
    let shared = agree(own, UnparsedPublicKey::new(&ECDH_P256, browser), Unspecified, |it| Ok(it.to_vec()))?;
    let secret = hkdf(auth, &shared, &[b"WebPush: info\0", &browser[..], public.as_ref()].concat());
    let [key, nonce] = [&b"Content-Encoding: aes128gcm\0"[..], b"Content-Encoding: nonce\0"]
        .map(|info| hkdf(salt, secret.as_ref(), info));

    let mut record = [plain, &[2]].concat();
    let key = UnboundKey::new(&AES_128_GCM, &key.as_ref()[..16])?;
    let nonce = Nonce::try_assume_unique_for_key(&nonce.as_ref()[..12])?;
    LessSafeKey::new(key).seal_in_place_append_tag(nonce, Aad::empty(), &mut record)?;
    Ok([&salt[..], &RECORD_BYTES.to_be_bytes(), &[65], public.as_ref(), &record].concat())
}

/// Its first block, which is all that is needed.
fn hkdf(salt: &[u8], secret: &[u8], info: &[u8]) -> hmac::Tag {
    let mac = |key: &[u8], data: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), data);
    mac(mac(salt, secret).as_ref(), &[info, &[1]].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_8291_comes_out_the_same() {
        let browser =
            decode("BCVxsr7N_eNgVRqvHtD0zTZsEc6-VV-JvLexhqUzORcxaOzi6-AYWXvTBHm4bjyPjs7Vd8pZGH6SRpkNtoIAiw4").unwrap();
        let own = decode::<32>("yfWPiYE-n46HLnH0KqZOF1fJJU3MYrct3AELtAQ-oRw").unwrap();
        let own = PrivateKey::from_private_key(&ECDH_P256, &own).unwrap();
        let auth = decode("BTBZMqHH6r4Tts7J_aSIgg").unwrap();
        let salt = decode("DGv6ra1nlYgDCS1FRnbzlw").unwrap();

        let body = seal(&browser, &auth, &own, &salt, b"When I grow up, I want to be a watermelon").unwrap();

        let expected = "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmYWAmS6Tlz\
            AC8wEqKK6PBru3jl7A_yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNWQexSgSxsj_Qulcy4a-fN";
        assert_eq!(URL_SAFE_NO_PAD.encode(body), expected);
        assert_eq!(seal(&browser, &auth, &own, &salt, &[0; PLAIN_BYTES]).unwrap().len(), RECORD_BYTES as usize);
    }
}
