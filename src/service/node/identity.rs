//! From credentials to a caller.

use super::{AnswerLease, Caller, Node, tenant::CheckedClaims};
use crate::{
    auth::{Bearer, Device},
    crypto::hash_parts,
    model::{Actor, Budget, Code, DEFAULT_TENANT, Error, Label, Profile, Result, Timestamp, UserId},
    rules::ApplyClaims,
};
use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

/// Another node, or a restore, may have changed the profile since this node looked.
const CLAIMS_TRUSTED_FOR: Duration = Duration::from_secs(60);

/// What a request or a `connect` frame presents.
#[derive(Clone, Default)]
pub struct Credentials {
    pub tenant: Option<String>,
    pub bearer: Option<String>,
    pub act_as: Option<UserId>,
    /// Counts only from the backend.
    pub operator: Option<Label>,
    /// Counts only without a bearer token.
    pub device: Device,
    pub address: Option<IpAddr>,
    /// Sockets come back in thousands after an outage, and can wait.
    pub is_socket: bool,
    pub answer: Option<AnswerLease>,
}

impl Node {
    /// Checks the credentials, and counts the call against `budget`.
    pub async fn admit(&self, credentials: Credentials, budget: Budget) -> Result<Caller> {
        let address = credentials.address;
        let (caller, claims, issued_at) = match self.authenticate(credentials).await {
            Ok(identified) => identified,
            Err(error) => return Err(self.count_failure(address, error).await),
        };
        caller.spend_shared(budget).await?;
        if claims != Profile::default() {
            match Box::pin(apply_claims(&caller, claims, issued_at)).await {
                // The call can be served although the profile cannot be written now. The next one tries again.
                Err(error) if !matches!(error.code, Code::Unavailable | Code::RateLimited(_)) => return Err(error),
                _ => {}
            }
        }
        Ok(caller)
    }

    /// Checks a newer token of a caller who is connected.
    pub async fn readmit(&self, caller: &Caller, token: String) -> Result<Caller> {
        let credentials = Credentials {
            tenant: Some(caller.tenant.id.clone()),
            bearer: Some(token),
            is_socket: true,
            ..Default::default()
        };
        let renewed = self.admit(credentials, Budget::Calls).await?;
        if renewed.actor.user() != caller.actor.user() {
            return Err(Code::Unauthenticated.because("token: it is another user's"));
        }
        Ok(renewed)
    }

    async fn authenticate(&self, credentials: Credentials) -> Result<(Caller, Profile, Option<Timestamp>)> {
        let tenant = self.tenant(credentials.tenant.as_deref().unwrap_or(DEFAULT_TENANT)).await?;
        let authenticator = tenant.policy().authenticator.clone();
        let bearer = match &credentials.bearer {
            Some(bearer) => authenticator.check(bearer).await?,
            None if credentials.device.is_given() => Bearer::User(credentials.device.guest()?),
            None => return Err(Code::Unauthenticated.because("Authorization: a bearer token is required")),
        };
        let (actor, expires_at, profile, issued_at) = match bearer {
            Bearer::Backend => (
                credentials.act_as.clone().map_or(Actor::Backend, Actor::BackendAs),
                Timestamp::MAX,
                Profile::default(),
                None,
            ),
            Bearer::User(claims) => (Actor::User(claims.user), claims.expires_at, claims.profile, claims.issued_at),
        };
        let caller = Caller {
            tenant,
            authenticator,
            operator: credentials.operator.filter(|_| actor.is_backend()),
            actor,
            admitted_at: Timestamp::now(),
            expires_at,
            is_patient: credentials.is_socket,
            answer: credentials.answer,
        };
        caller.check_admitted()?;
        if let Some(lease) = &caller.answer {
            lease.assign(caller.recipient());
        }
        if credentials.act_as.is_some() {
            caller.actor.require_backend("send X-Act-As")?;
        }
        Ok((caller, profile, issued_at))
    }

    /// Only failures are refused with 429, so a bad client cannot lock out the others behind its address.
    async fn count_failure(&self, address: Option<IpAddr>, error: Error) -> Error {
        match (&self.failed_logins, address) {
            (Some(limiter), Some(address)) if error.code == Code::Unauthenticated => {
                limiter.spend_shared(self.cluster.as_ref(), "", &address).await.err().unwrap_or(error)
            }
            _ => error,
        }
    }
}

/// Writes only when the claims are news.
async fn apply_claims(caller: &Caller, claims: Profile, issued_at: Option<Timestamp>) -> Result<()> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    let [a, b, c, d, e, f, g, h, ..] = hash_parts([&*serde_json::to_string(&claims).map_err(Error::internal)?]);
    let hash = i64::from_be_bytes([a, b, c, d, e, f, g, h]);
    let erased_at = tenant.fanout.erased_at(user);
    let covers = |checked: CheckedClaims| {
        (checked.hash, checked.erased_at) == (hash, erased_at)
            && (checked.are_stored || checked.issued_at == issued_at)
            && checked.at.elapsed() < CLAIMS_TRUSTED_FOR
    };
    if tenant.checked_claims.get(user).is_some_and(covers) {
        return Ok(());
    }
    let turn = caller.take_turn(&tenant.shares.connects).await?;
    let account = tenant.connect_reads.accounts.ask(user.clone()).await?;
    drop(turn);
    let command = ApplyClaims { claims, hash, issued_at };
    let are_news = command.are_news_to(&account);
    if are_news && command.must_wait(&account, Timestamp::now()) {
        // They are not remembered as checked, so that the first call after the wait applies them.
        return Ok(());
    }
    if are_news && caller.run(command).await? {
        tenant.show_profile(user, account.profile == Profile::default()).await?;
    }
    let are_stored = are_news || account.claims_hash == Some(hash);
    tenant
        .checked_claims
        .insert(user.clone(), CheckedClaims { hash, issued_at, are_stored, erased_at, at: Instant::now() });
    Ok(())
}
