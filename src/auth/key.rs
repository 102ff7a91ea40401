//! Splits a JWT into its parts, and checks its signature against one key: the app's shared secret, or a public key of
//! an identity provider. Each key has its own list of algorithms, so a token cannot choose how it is checked.

use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED, UnparsedPublicKey};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, jwk::Jwk};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

const RSA_ALGORITHMS: [&str; 6] = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"];
/// This byte begins a curve point that is given by both of its coordinates.
const UNCOMPRESSED_POINT: u8 = 4;

/// A token that has been split into its parts. Its signature and its claims have not been checked yet.
pub struct Jwt<'a> {
    pub header: Header,
    /// The text that the signature covers: the header and the claims, with the dot between them.
    signed: &'a str,
    /// The claims and the signature are still in base64.
    claims: &'a str,
    signature: &'a str,
}

#[derive(Deserialize)]
pub struct Header {
    /// The algorithm of the signature.
    pub alg: String,
    /// The id of the key that made the signature.
    pub kid: Option<String>,
    /// Lists extensions that the reader must understand. None is supported, so a token that has this is refused.
    crit: Option<Value>,
}

impl<'a> Jwt<'a> {
    pub fn parse(token: &'a str) -> Option<Self> {
        let (signed, signature) = token.rsplit_once('.')?;
        let (header, claims) = signed.split_once('.')?;
        Some(Self { header: decode_object(header)?, signed, claims, signature })
    }

    pub fn claims<T: DeserializeOwned>(&self) -> Option<T> {
        decode_object(self.claims)
    }
}

/// Decodes a JSON object from base64. An array is refused here, since serde would read that as a struct too.
fn decode_object<T: DeserializeOwned>(part: &str) -> Option<T> {
    let json = URL_SAFE_NO_PAD.decode(part).ok()?;
    if !json.trim_ascii_start().starts_with(b"{") {
        return None;
    }
    serde_json::from_slice(&json).ok()
}

/// A key that verifies tokens, with the algorithms for which it may be used.
pub struct VerifyingKey {
    pub id: Option<String>,
    algorithms: Vec<&'static str>,
    material: KeyMaterial,
}

enum KeyMaterial {
    Standard(DecodingKey),
    /// The public key as a point on P-521, the one curve that `jsonwebtoken` lacks.
    P521(Vec<u8>),
}

impl VerifyingKey {
    pub fn from_secret(secret: &str) -> Option<Self> {
        let material = KeyMaterial::Standard(DecodingKey::from_secret(secret.as_bytes()).ok()?);
        Some(Self { id: None, algorithms: vec!["HS256"], material })
    }

    /// Reads one entry of a provider's key set. Returns `None` for a key that is meant for encryption or is of an
    /// unknown kind. A shared secret is refused too, since anyone could read it in the public list and sign tokens.
    pub fn from_jwk(jwk: &Value) -> Option<Self> {
        let field = |name| jwk.get(name).and_then(Value::as_str);
        if field("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }

        let possible_algorithms: &[_] = match (field("kty")?, field("crv")) {
            ("RSA", _) => &RSA_ALGORITHMS,
            ("EC", Some("P-256")) => &["ES256"],
            ("EC", Some("P-384")) => &["ES384"],
            ("EC", Some("P-521")) => &["ES512"],
            ("OKP", Some("Ed25519")) => &["EdDSA"],
            _ => return None,
        };
        let mut algorithms = possible_algorithms.to_vec();
        if let Some(stated) = field("alg") {
            algorithms.retain(|&algorithm| algorithm == stated);
        }
        if algorithms.is_empty() {
            return None;
        }

        let material = if algorithms == ["ES512"] {
            let coordinate = |name| URL_SAFE_NO_PAD.decode(field(name)?).ok();
            KeyMaterial::P521([vec![UNCOMPRESSED_POINT], coordinate("x")?, coordinate("y")?].concat())
        } else {
            let parsed = Jwk::deserialize(jwk).ok()?;
            KeyMaterial::Standard(DecodingKey::from_jwk(&parsed).ok()?)
        };
        Some(Self { id: field("kid").map(str::to_owned), algorithms, material })
    }

    pub fn has_algorithm_of(&self, jwt: &Jwt) -> bool {
        self.algorithms.contains(&jwt.header.alg.as_str())
    }

    /// Checks the token's signature. The error says what is wrong with the token.
    pub fn verify(&self, jwt: &Jwt) -> Result<(), &'static str> {
        if !self.has_algorithm_of(jwt) {
            return Err("its algorithm is not that of the key");
        }
        if jwt.header.crit.is_some() {
            return Err("its header has crit, which is not supported");
        }
        if !self.has_signed(jwt) {
            return Err("its signature is by another JWT secret or key than the hub expects");
        }
        Ok(())
    }

    fn has_signed(&self, jwt: &Jwt) -> bool {
        let signed = jwt.signed.as_bytes();
        match &self.material {
            KeyMaterial::Standard(key) => {
                let Ok(algorithm) = jwt.header.alg.parse::<Algorithm>() else { return false };
                jsonwebtoken::crypto::verify(jwt.signature, signed, key, algorithm).unwrap_or(false)
            }
            KeyMaterial::P521(point) => {
                let Ok(signature) = URL_SAFE_NO_PAD.decode(jwt.signature) else { return false };
                UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, point).verify(signed, &signature).is_ok()
            }
        }
    }
}
