//! From credentials to a caller.

use super::{Caller, Node};
use crate::{auth::Bearer, crypto::hash_parts, model::*, rules::ApplyClaims};

/// What a request or a `connect` frame presents.
#[derive(Clone, Default)]
pub struct Credentials {
    pub tenant: Option<String>,
    pub bearer: Option<String>,
    pub act_as: Option<UserId>,
}

impl Node {
    pub async fn authenticate(&self, credentials: Credentials) -> Result<Caller> {
        let tenant = self.tenant(credentials.tenant.as_deref().unwrap_or(DEFAULT_TENANT)).await?;
        let bearer = credentials
            .bearer
            .ok_or_else(|| Code::Unauthenticated.because("Authorization: a bearer token is required"))?;
        let (actor, expires_at, profile) =
            match (tenant.policy().authenticator.check(&bearer).await?, credentials.act_as) {
                (Bearer::Backend, user) => {
                    (user.map_or(Actor::Backend, Actor::BackendAs), Timestamp::MAX, Profile::default())
                }
                (Bearer::User(claims), None) => (Actor::User(claims.user), claims.expires_at, claims.profile),
                (Bearer::User(_), Some(_)) => {
                    return Err(Code::Forbidden.because("X-Act-As: only the backend may act as a user"));
                }
            };
        let caller = Caller { tenant, actor, expires_at };
        caller.check_admitted()?;
        if profile != Profile::default() {
            match Box::pin(apply_claims(&caller, profile)).await {
                // A database that takes no writes may still serve this call. The next one tries again.
                Err(error) if error.code != Code::Unavailable => return Err(error),
                _ => {}
            }
        }
        Ok(caller)
    }

    /// Checks a newer token of a caller who is connected.
    pub async fn reauthenticate(&self, caller: &Caller, token: String) -> Result<Caller> {
        let credentials = Credentials { tenant: Some(caller.tenant.id.clone()), bearer: Some(token), act_as: None };
        let renewed = self.authenticate(credentials).await?;
        if renewed.actor.user() != caller.actor.user() {
            return Err(Code::Unauthenticated.because("token: it is another user's"));
        }
        Ok(renewed)
    }
}

/// Writes only when the claims differ from those last applied.
async fn apply_claims(caller: &Caller, claims: Profile) -> Result<()> {
    let (tenant, user) = (&caller.tenant, caller.actor.require_user()?);
    let [a, b, c, d, e, f, g, h, ..] = hash_parts([&*serde_json::to_string(&claims).map_err(Error::internal)?]);
    let hash = i64::from_be_bytes([a, b, c, d, e, f, g, h]);
    if tenant.applied_claims.get(user) == Some(hash) {
        return Ok(());
    }
    let stored = caller.reader().await?.accounts(tenant.key, std::slice::from_ref(user)).await?;
    if stored.first().and_then(|(_, account)| account.claims_hash) != Some(hash) {
        caller.run(ApplyClaims { claims, hash }).await?;
    }
    tenant.applied_claims.insert(user.clone(), hash);
    Ok(())
}
