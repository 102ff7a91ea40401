//! An identity provider on loopback, with keys made for the test.

use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use axum::http::StatusCode;
use base64::prelude::*;
use parking_lot::Mutex;

use crate::support::*;

pub const ISSUER: &str = "https://id.example.com/";
pub const AUDIENCE: &str = "chat";

type Signer = Box<dyn Fn(&[u8]) -> Vec<u8>>;

pub struct SigningKey {
    pub jwk: Value,
    algorithm: &'static str,
    sign: Signer,
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn claims(user: &str) -> Value {
    json!({"sub": user, "exp": now() + 3600, "iss": ISSUER, "aud": AUDIENCE})
}

impl SigningKey {
    pub fn rs256(id: &str) -> Self {
        let pair = RsaKeyPair::generate(KeySize::Rsa2048).unwrap();
        let n = pair.public_key().modulus();
        let e = pair.public_key().exponent();
        let n = base64(n.big_endian_without_leading_zero());
        let e = base64(e.big_endian_without_leading_zero());
        let sign = move |text: &[u8]| {
            let mut signed = vec![0; pair.public_modulus_len()];
            pair.sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), text, &mut signed).unwrap();
            signed
        };
        let jwk = json!({"kid": id, "kty": "RSA", "use": "sig", "alg": "RS256", "n": n, "e": e});
        Self { jwk, algorithm: "RS256", sign: Box::new(sign) }
    }

    pub fn es256(id: &str) -> Self {
        Self::on_curve(id, &signature::ECDSA_P256_SHA256_FIXED_SIGNING, "P-256", "ES256")
    }

    pub fn es512(id: &str) -> Self {
        Self::on_curve(id, &signature::ECDSA_P521_SHA512_FIXED_SIGNING, "P-521", "ES512")
    }

    fn on_curve(
        id: &str,
        kind: &'static signature::EcdsaSigningAlgorithm,
        curve: &str,
        algorithm: &'static str,
    ) -> Self {
        let pair = EcdsaKeyPair::generate(kind).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let jwk = json!({"kid": id, "kty": "EC", "crv": curve, "x": base64(x), "y": base64(y)});
        let sign = move |text: &[u8]| pair.sign(&SystemRandom::new(), text).unwrap().as_ref().to_vec();
        Self { jwk, algorithm, sign: Box::new(sign) }
    }

    pub fn eddsa(id: &str) -> Self {
        let pair = Ed25519KeyPair::generate().unwrap();
        let jwk = json!({"kid": id, "kty": "OKP", "crv": "Ed25519", "x": base64(pair.public_key())});
        Self { jwk, algorithm: "EdDSA", sign: Box::new(move |text| pair.sign(text).as_ref().to_vec()) }
    }

    /// A shared secret, listed as if it were a public key.
    pub fn hs256(id: &str, secret: &[u8]) -> Self {
        let key = aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, secret);
        let sign = move |text: &[u8]| aws_lc_rs::hmac::sign(&key, text).as_ref().to_vec();
        let jwk = json!({"kid": id, "kty": "oct", "alg": "HS256", "k": base64(secret)});
        Self { jwk, algorithm: "HS256", sign: Box::new(sign) }
    }

    pub fn token(&self, user: &str) -> String {
        self.token_with(&claims(user))
    }

    pub fn token_with(&self, claims: &Value) -> String {
        self.token_under(&json!({"alg": self.algorithm, "kid": self.jwk["kid"]}), claims)
    }

    /// Signs in this key's way, whatever the header says.
    pub fn token_under(&self, header: &Value, claims: &Value) -> String {
        let text = format!("{}.{}", base64(header.to_string()), base64(claims.to_string()));
        format!("{text}.{}", base64((self.sign)(text.as_bytes())))
    }
}

/// It ends with the test's runtime.
pub struct KeyServer {
    pub url: String,
    state: Arc<Mutex<State>>,
}

struct State {
    answer: (StatusCode, String),
    fetches: usize,
    max_age: u32,
}

impl KeyServer {
    pub async fn start(keys: &[&SigningKey]) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let state = Arc::new(Mutex::new(State { answer: Default::default(), fetches: 0, max_age: 86_400 }));
        let server = Self { url: format!("http://{}/jwks.json", listener.local_addr().unwrap()), state: state.clone() };
        server.publish(keys);
        let answer = async move || {
            let mut state = state.lock();
            state.fetches += 1;
            ([("cache-control", format!("public, max-age={}", state.max_age))], state.answer.clone())
        };
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());
        server
    }

    /// Makes this the default tenant's provider.
    pub fn trusted_by(&self, setup: Setup) -> Setup {
        let setup = setup.with("TIDINGS_JWT_ISSUER", ISSUER).with("TIDINGS_JWT_AUDIENCE", AUDIENCE);
        without_proxy(setup).with("TIDINGS_JWKS_URL", &self.url)
    }

    pub fn publish(&self, keys: &[&SigningKey]) {
        self.answer_with(&json!({"keys": Vec::from_iter(keys.iter().map(|key| &key.jwk))}).to_string());
    }

    pub fn answer_with(&self, text: &str) {
        self.state.lock().answer = (StatusCode::OK, text.to_owned());
    }

    pub fn allow_caching_for(&self, seconds: u32) {
        self.state.lock().max_age = seconds;
    }

    pub fn go_down(&self) {
        self.state.lock().answer = (StatusCode::BAD_GATEWAY, r#"{"keys": []}"#.to_owned());
    }

    pub fn fetches(&self) -> usize {
        self.state.lock().fetches
    }
}

/// Keeps the nodes' fetches on loopback where the environment names a proxy.
pub fn without_proxy(setup: Setup) -> Setup {
    setup.with("NO_PROXY", "127.0.0.1")
}
