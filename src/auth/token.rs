//! Verifies users' tokens (JWTs) and reads their claims. It can also sign a token with the tenant's secret.
//!
//! A tenant may accept two kinds: the app's own, signed with a shared secret under HS256, and an identity provider's,
//! signed with a key that the provider publishes.

use super::{
    TokenTrust,
    jwks::Jwks,
    key::{Jwt, VerifyingKey},
};
use crate::model::{Code, Error, Profile, Result, Timestamp, UserId};
use jsonwebtoken::{EncodingKey, Header};
use serde::Deserialize;
use serde_json::{Value, json};
use std::{str::FromStr, sync::Arc, time::Duration};

/// The signer's clock may differ from this node's by this much.
const LEEWAY: Duration = Duration::from_secs(5);
/// Unless it is set up otherwise, the provider Keycloak leaves the app out of `aud`. It puts this name there instead,
/// along with the other apps in which the user has a role.
const KEYCLOAKS_OWN_AUDIENCE: &str = "account";

/// Says who a verified user is, and for how long their credential holds.
pub struct Claims {
    pub user: UserId,
    /// The token's `exp`, with the leeway added.
    pub expires_at: Timestamp,
    pub issued_at: Option<Timestamp>,
    pub profile: Profile,
}

/// The claims as the token has them, where a missing one is null. They are untyped so that a profile claim of the wrong
/// type can be passed over: it should not keep anyone from logging in.
#[derive(Default, Deserialize)]
#[serde(default)]
struct RawClaims {
    sub: Value,
    exp: Value,
    nbf: Value,
    iat: Value,
    iss: Value,
    aud: Value,
    azp: Value,
    client_id: Value,
    name: Value,
    preferred_username: Value,
    email: Value,
    picture: Value,
}

pub struct TokenVerifier {
    secret: Option<VerifyingKey>,
    provider: Option<Arc<Jwks>>,
    /// The accepted issuers, separated by commas. With `None`, any is accepted.
    issuers: Option<String>,
    /// The accepted audiences, separated by commas. With `None`, or with `*` among them, any is accepted.
    audiences: Option<String>,
}

impl TokenVerifier {
    pub fn new(trust: &TokenTrust) -> Self {
        Self {
            secret: trust.secret.as_deref().and_then(VerifyingKey::from_secret),
            provider: trust.jwks_url.clone().map(Jwks::new),
            issuers: trust.issuer.clone(),
            audiences: trust.audience.clone(),
        }
    }

    pub async fn verify(&self, token: &str) -> Result<Claims> {
        let jwt = Jwt::parse(token).ok_or_else(|| refuse("neither a JWT nor this tenant's server key"))?;

        // The token's header only chooses between the secret and the provider. Each key then checks that the algorithm
        // is one of its own.
        let is_own_token = jwt.header.alg == "HS256";
        if is_own_token {
            let secret = self.secret.as_ref().ok_or_else(|| refuse("this tenant has no JWT secret"))?;
            secret.verify(&jwt).map_err(refuse)?;
        } else {
            let Some(provider) = &self.provider else {
                return Err(refuse("its algorithm is not HS256, and this tenant has no JWKS URL"));
            };
            // The future is boxed because it may fetch keys, which makes it large.
            let verdict = Box::pin(provider.verify(&jwt)).await?;
            verdict.map_err(refuse)?;
        }

        let claims: RawClaims = jwt.claims().ok_or_else(|| refuse("its claims are no JSON object"))?;
        // If the tenant has a provider, the issuer and audience settings are meant for that provider's tokens. The
        // app's own tokens may then leave those claims out.
        let is_optional = is_own_token && self.provider.is_some();
        self.check_issuer(&claims, is_optional)?;
        self.check_audience(&claims, is_optional)?;
        claims.into_claims()
    }

    fn check_issuer(&self, claims: &RawClaims, is_optional: bool) -> Result<()> {
        let Some(issuers) = &self.issuers else { return Ok(()) };
        match &claims.iss {
            issuer if is_accepted(issuer, issuers) => Ok(()),
            Value::Null if is_optional => Ok(()),
            Value::Null => Err(refuse("iss is missing or malformed")),
            _ => Err(refuse("iss names another issuer")),
        }
    }

    fn check_audience(&self, claims: &RawClaims, is_optional: bool) -> Result<()> {
        let Some(audiences) = &self.audiences else { return Ok(()) };
        if entries(audiences).any(|audience| audience == "*") {
            return Ok(());
        }

        let (claim, audience) = if is_optional { ("aud", &claims.aud) } else { claims.audience_claim(audiences) };
        match audience {
            _ if is_accepted(audience, audiences) => Ok(()),
            Value::Null if is_optional => Ok(()),
            Value::Null => Err(refuse(&format!("{claim} is missing or malformed"))),
            _ => Err(refuse(&format!("{claim} names another audience"))),
        }
    }
}

impl RawClaims {
    /// Returns the name and the value of the claim that says which app the token is for. That is `aud`, unless it is
    /// missing or only Keycloak's default. Clerk and Keycloak then name the app in `azp`, and Cognito in `client_id`.
    fn audience_claim(&self, audiences: &str) -> (&'static str, &Value) {
        let is_keycloak_default =
            names(&self.aud).any(|name| name == KEYCLOAKS_OWN_AUDIENCE) && !is_accepted(&self.aud, audiences);
        if self.aud.is_null() || is_keycloak_default {
            if !self.azp.is_null() {
                return ("azp", &self.azp);
            }
            if !self.client_id.is_null() {
                return ("client_id", &self.client_id);
            }
        }
        ("aud", &self.aud)
    }

    /// Checks the token's times and its subject, and reads the profile.
    fn into_claims(self) -> Result<Claims> {
        let expires_at = timestamp(&self.exp).ok_or_else(|| refuse("exp is missing or malformed"))?.plus(LEEWAY);
        if expires_at <= Timestamp::now() {
            return Err(refuse("expired"));
        }
        if !self.nbf.is_null() {
            let not_before = timestamp(&self.nbf).ok_or_else(|| refuse("nbf is malformed"))?;
            if not_before > Timestamp::now().plus(LEEWAY) {
                return Err(refuse("not valid yet"));
            }
        }

        let user = UserId::deserialize(&self.sub).map_err(|cause| refuse(&format!("sub: {cause}")))?;
        if user.is_guest() {
            return Err(refuse("sub must not start with guest:"));
        }

        let profile = Profile {
            username: parse_text(&self.preferred_username),
            display_name: parse_text(&self.name),
            avatar_url: parse_text(&self.picture),
            email: parse_text(&self.email),
        };
        // An `iat` (the time of issue) that lies after the expiry was probably given in milliseconds, and is ignored.
        // Otherwise the token would seem newer than any erasure of its user, and could bring the erased profile back.
        let issued_at = timestamp(&self.iat).filter(|&time| time < expires_at);
        Ok(Claims { user, expires_at, issued_at, profile })
    }
}

/// Returns whether the claim names one of the setting's comma-separated entries. The whole setting also counts as one
/// entry, since a name may itself contain commas.
fn is_accepted(claim: &Value, setting: &str) -> bool {
    names(claim).any(|name| name == setting || entries(setting).any(|entry| entry == name))
}

fn entries(setting: &str) -> impl Iterator<Item = &str> {
    setting.split(',').map(str::trim)
}

/// Returns the names in a claim, which is either one string or an array of them.
fn names(claim: &Value) -> impl Iterator<Item = &str> {
    let values = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
    values.iter().filter_map(Value::as_str).filter(|name| !name.is_empty())
}

/// Reads a time that is given in seconds since 1970.
fn timestamp(claim: &Value) -> Option<Timestamp> {
    let microseconds = claim.as_f64()? * 1e6;
    Some(Timestamp(microseconds as i64))
}

fn parse_text<T: FromStr>(claim: &Value) -> Option<T> {
    claim.as_str()?.parse().ok()
}

fn refuse(cause: &str) -> Error {
    Code::Unauthenticated.because(format!("token: {cause}"))
}

/// Signs a token that `trust` accepts.
pub fn mint(trust: &TokenTrust, user: &UserId, name: Option<&str>, lifetime: Duration) -> anyhow::Result<String> {
    let secret = trust.secret.as_ref().ok_or_else(|| anyhow::anyhow!("there is no JWT secret to sign with"))?;
    anyhow::ensure!(!user.is_guest(), "a user id must not start with guest:");

    let now = jsonwebtoken::get_current_timestamp();
    let mut claims = json!({ "sub": user, "iat": now, "exp": now.saturating_add(lifetime.as_secs()) });
    let issuer = trust.issuer.as_deref().and_then(|issuers| entries(issuers).next());
    let audience = trust.audience.as_deref().and_then(|audiences| entries(audiences).next());
    for (claim, value) in [("name", name), ("iss", issuer), ("aud", audience)] {
        if let Some(value) = value {
            claims[claim] = value.into();
        }
    }

    let key = EncodingKey::from_secret(secret.as_bytes())?;
    Ok(jsonwebtoken::encode(&Header::default(), &claims, &key)?)
}
