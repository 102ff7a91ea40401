use super::{
    TokenTrust,
    jwks::Jwks,
    key::{Jwt, Key},
};
use crate::model::{Code, Error, Profile, Result, Timestamp, UserId};
use jsonwebtoken::{EncodingKey, Header};
use serde::Deserialize;
use serde_json::{Value, json};
use std::{str::FromStr, sync::Arc, time::Duration};

const LEEWAY: Duration = Duration::from_secs(5);
/// By default, Keycloak's `aud` names this and the other clients in which the user has a role, but not the app.
const KEYCLOAKS_OWN_AUDIENCE: &str = "account";

pub struct Claims {
    pub user: UserId,
    /// With the leeway added.
    pub expires_at: Timestamp,
    pub issued_at: Option<Timestamp>,
    pub profile: Profile,
}

/// A profile claim of the wrong type is passed over: it should not keep anyone from logging in.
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

pub struct Verifier {
    secret: Option<Key>,
    provider: Option<Arc<Jwks>>,
    issuers: Option<String>,
    audiences: Option<String>,
}

impl Verifier {
    pub fn new(trust: &TokenTrust) -> Self {
        let secret = trust.secret.as_deref().and_then(Key::secret);
        let provider = trust.jwks_url.clone().map(Jwks::new);
        Self { secret, provider, issuers: trust.issuer.clone(), audiences: trust.audience.clone() }
    }

    /// The token's header only picks the key, which must be one for that algorithm.
    pub async fn verify(&self, token: &str) -> Result<Claims> {
        let jwt = Jwt::parse(token).ok_or_else(|| refuse("neither a JWT nor this tenant's server key"))?;
        let provider = self.provider.as_ref().filter(|_| jwt.header.alg != "HS256");
        match provider {
            Some(provider) => Box::pin(provider.verify(&jwt)).await?,
            None if jwt.header.alg != "HS256" => Err("its algorithm is not HS256, and this tenant has no JWKS URL"),
            None => self.secret.as_ref().ok_or("this tenant has no JWT secret").and_then(|key| key.verify(&jwt)),
        }
        .map_err(refuse)?;
        let raw: RawClaims = jwt.claims().ok_or_else(|| refuse("its claims are no JSON object"))?;
        // Beside a provider, the issuer and the audience describe its tokens, and the app's own may lack them.
        let may_lack = self.provider.is_some() && provider.is_none();
        check_party("iss", &raw.iss, &self.issuers, may_lack)?;
        let (claim, app) = raw.app(&self.audiences, may_lack);
        check_party(claim, app, &self.audiences, may_lack)?;
        raw.into_claims()
    }
}

impl RawClaims {
    /// The claim that names the app. Without an `aud`, that is `azp` with Clerk and Keycloak, and `client_id` with Cognito.
    fn app(&self, audiences: &Option<String>, is_own: bool) -> (&'static str, &Value) {
        let is_for_no_one = self.aud.is_null()
            || (names(&self.aud).any(|it| it == KEYCLOAKS_OWN_AUDIENCE) && !is_listed(&self.aud, audiences));
        let others = [("azp", &self.azp), ("client_id", &self.client_id)].into_iter();
        others.filter(|_| is_for_no_one && !is_own).find(|(_, app)| !app.is_null()).unwrap_or(("aud", &self.aud))
    }

    fn into_claims(self) -> Result<Claims> {
        let time = |claim: &Value| claim.as_f64().map(|seconds| Timestamp((seconds * 1e6) as i64));
        let expires_at = time(&self.exp).ok_or_else(|| refuse("exp is missing or malformed"))?.plus(LEEWAY);
        if expires_at <= Timestamp::now() {
            return Err(refuse("expired"));
        }
        match time(&self.nbf) {
            Some(start) if start > Timestamp::now().plus(LEEWAY) => return Err(refuse("not valid yet")),
            None if !self.nbf.is_null() => return Err(refuse("nbf is malformed")),
            _ => {}
        }
        let user = UserId::deserialize(&self.sub).map_err(|cause| refuse(&format!("sub: {cause}")))?;
        if user.is_guest() {
            return Err(refuse("sub must not start with guest:"));
        }
        let profile = Profile {
            username: text(&self.preferred_username),
            display_name: text(&self.name),
            avatar_url: text(&self.picture),
            email: text(&self.email),
        };
        // One in milliseconds would be later than any erasure.
        let issued_at = time(&self.iat).filter(|&time| time < expires_at);
        Ok(Claims { user, expires_at, issued_at, profile })
    }
}

fn check_party(claim: &str, value: &Value, accepted: &Option<String>, may_lack: bool) -> Result<()> {
    let is_any = claim != "iss" && accepted.iter().flat_map(|list| list.split(',')).any(|it| it.trim() == "*");
    match value {
        _ if accepted.is_none() || is_any || is_listed(value, accepted) => Ok(()),
        Value::Null if may_lack => Ok(()),
        Value::Null => Err(refuse(&format!("{claim} is missing or malformed"))),
        _ => Err(refuse(&format!("{claim} names another {}", if claim == "iss" { "issuer" } else { "audience" }))),
    }
}

/// A claim may hold several names, and so may the setting, separated by commas.
fn is_listed(claim: &Value, setting: &Option<String>) -> bool {
    let is_accepted = |name| setting.iter().any(|list| list == name || list.split(',').any(|it| it.trim() == name));
    names(claim).any(is_accepted)
}

fn names(claim: &Value) -> impl Iterator<Item = &str> {
    let values = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
    values.iter().filter_map(Value::as_str).filter(|name| !name.is_empty())
}

fn text<T: FromStr>(claim: &Value) -> Option<T> {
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
    let [issuer, audience] =
        [&trust.issuer, &trust.audience].map(|list| Some(list.as_ref()?.split(',').next()?.trim()));
    for (claim, value) in [("name", name), ("iss", issuer), ("aud", audience)] {
        if let Some(value) = value {
            claims[claim] = value.into();
        }
    }
    Ok(jsonwebtoken::encode(&Header::default(), &claims, &EncodingKey::from_secret(secret.as_bytes())?)?)
}
