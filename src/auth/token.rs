use super::Trust;
use crate::model::*;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation, errors::ErrorKind};
use serde::Deserialize;
use serde_json::{Value, json};
use std::{str::FromStr, time::Duration};

const LEEWAY_SECONDS: u64 = 5;

pub struct Claims {
    pub user: UserId,
    /// With the leeway added.
    pub expires_at: Timestamp,
    pub profile: Profile,
}

/// A profile claim of the wrong type is passed over: it should not keep anyone from logging in.
#[derive(Default, Deserialize)]
#[serde(default)]
struct RawClaims {
    sub: Value,
    exp: Value,
    name: Value,
    preferred_username: Value,
    email: Value,
    picture: Value,
}

pub struct Verifier {
    secret: Option<DecodingKey>,
    validation: Validation,
}

impl Verifier {
    pub fn new(trust: &Trust) -> Self {
        let mut validation = Validation::new(Algorithm::HS256);
        validation.leeway = LEEWAY_SECONDS;
        validation.validate_nbf = true;
        validation.validate_aud = trust.audience.is_some();
        // The library checks these two only in tokens that have them, unless they are required.
        if let Some(issuer) = &trust.issuer {
            validation.set_issuer(&[issuer]);
            validation.required_spec_claims.insert("iss".into());
        }
        if let Some(audience) = &trust.audience {
            validation.set_audience(&[audience]);
            validation.required_spec_claims.insert("aud".into());
        }
        let secret = trust.jwt_secret.as_ref().and_then(|secret| DecodingKey::from_secret(secret.as_bytes()).ok());
        Self { secret, validation }
    }

    pub async fn verify(&self, token: &str) -> Result<Claims> {
        let secret = self.secret.as_ref().ok_or_else(|| refuse("this tenant has no JWT secret"))?;
        decode(token, secret, &self.validation)
    }
}

fn decode(token: &str, key: &DecodingKey, validation: &Validation) -> Result<Claims> {
    let raw: RawClaims = jsonwebtoken::decode(token, key, validation).map_err(|error| explain(error.kind()))?.claims;
    let user = UserId::deserialize(&raw.sub).map_err(|cause| refuse(&format!("sub: {cause}")))?;
    if user.is_guest() {
        return Err(refuse("sub must not start with guest:"));
    }
    let expires_at = Timestamp(((raw.exp.as_f64().unwrap_or_default() + LEEWAY_SECONDS as f64) * 1e6) as i64);
    if expires_at <= Timestamp::now() {
        return Err(explain(&ErrorKind::ExpiredSignature));
    }
    let profile = Profile {
        username: text(&raw.preferred_username),
        display_name: text(&raw.name),
        avatar_url: text(&raw.picture),
        email: text(&raw.email),
    };
    Ok(Claims { user, expires_at, profile })
}

fn text<T: FromStr>(claim: &Value) -> Option<T> {
    claim.as_str()?.parse().ok()
}

fn explain(kind: &ErrorKind) -> Error {
    match kind {
        ErrorKind::ExpiredSignature => refuse("expired"),
        ErrorKind::ImmatureSignature => refuse("not valid yet"),
        ErrorKind::InvalidSignature => refuse("its signature is not this tenant's"),
        ErrorKind::InvalidIssuer => refuse("iss names another issuer"),
        ErrorKind::InvalidAudience => refuse("aud names another audience"),
        ErrorKind::InvalidAlgorithm => refuse("its algorithm is not that of the key"),
        ErrorKind::MissingRequiredClaim(claim) | ErrorKind::InvalidClaimFormat(claim) => {
            refuse(&format!("{claim} is missing or malformed"))
        }
        _ => refuse("neither a JWT nor this tenant's server key"),
    }
}

fn refuse(cause: &str) -> Error {
    Code::Unauthenticated.because(format!("token: {cause}"))
}

/// Signs a token that `trust` accepts.
pub fn mint(trust: &Trust, user: &UserId, name: Option<&str>, lifetime: Duration) -> anyhow::Result<String> {
    let secret = trust.jwt_secret.as_ref().ok_or_else(|| anyhow::anyhow!("there is no JWT secret to sign with"))?;
    anyhow::ensure!(!user.is_guest(), "a user id must not start with guest:");
    let now = jsonwebtoken::get_current_timestamp();
    let mut claims = json!({ "sub": user, "iat": now, "exp": now.saturating_add(lifetime.as_secs()) });
    for (claim, value) in [("name", name), ("iss", trust.issuer.as_deref()), ("aud", trust.audience.as_deref())] {
        if let Some(value) = value {
            claims[claim] = value.into();
        }
    }
    Ok(jsonwebtoken::encode(&Header::default(), &claims, &EncodingKey::from_secret(secret.as_bytes())?)?)
}
