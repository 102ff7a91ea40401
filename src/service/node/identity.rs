//! Turns the credentials of a request or a socket into a [`Caller`]. A user's token may also carry claims about their
//! profile, such as a display name, and those are stored here when they have changed.

use super::{AnswerReservation, Caller, Node, tenant::CheckedClaims};
use crate::{
    auth::{Bearer, GuestCredentials},
    crypto::hash_parts,
    model::{Actor, Budget, Code, DEFAULT_TENANT, Error, Label, Profile, Result, Timestamp, UserId},
    rules::ApplyClaims,
};
use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

/// After this long, claims are compared with the stored profile again. Another node, or restoring a backup, may have
/// changed the profile.
const CLAIMS_TRUSTED_FOR: Duration = Duration::from_secs(60);

/// What an HTTP request or a WebSocket's `connect` frame says about its caller, still unchecked.
#[derive(Clone, Default)]
pub struct Credentials {
    pub tenant: Option<String>,
    /// A user's token, or the server key that identifies the backend (the app's own server).
    pub bearer: Option<String>,
    /// The user as whom the backend wants to act.
    pub act_as: Option<UserId>,
    /// The person behind the call, for the audit trail. It is ignored unless the backend sends it.
    pub operator: Option<Label>,
    /// Identifies a guest, who is a user without a token. It is ignored if there is a bearer token.
    pub device: GuestCredentials,
    /// The client's address, under which failed logins are counted.
    pub address: Option<IpAddr>,
    /// After an outage, thousands of sockets reconnect at once. So on a busy node, a socket waits for its turn instead
    /// of getting 429.
    pub is_socket: bool,
    /// The memory for the answer to an HTTP request, which will be counted against the caller.
    pub answer: Option<AnswerReservation>,
}

/// A caller, with what their token says about their profile.
struct Authenticated {
    caller: Caller,
    claims: Profile,
    issued_at: Option<Timestamp>,
}

impl Node {
    /// Checks the credentials, counts the call against the rate limit `budget`, and stores the token's claims.
    pub async fn admit(&self, credentials: Credentials, budget: Budget) -> Result<Caller> {
        let address = credentials.address;
        let Authenticated { caller, claims, issued_at } = match self.authenticate(credentials).await {
            Ok(authenticated) => authenticated,
            Err(error) => return Err(self.count_failure(address, error).await),
        };
        caller.spend_shared(budget).await?;

        if claims != Profile::default() {
            match Box::pin(apply_claims(&caller, claims, issued_at)).await {
                Ok(()) => {}
                // The call can be served although the profile cannot be written now. The next call tries again.
                Err(error) if matches!(error.code, Code::Unavailable | Code::RateLimited(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(caller)
    }

    /// Checks a newer token that a connected caller sends, and returns the `Caller` to use from then on.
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

    async fn authenticate(&self, credentials: Credentials) -> Result<Authenticated> {
        let tenant = self.tenant(credentials.tenant.as_deref().unwrap_or(DEFAULT_TENANT)).await?;
        let authenticator = tenant.policy().authenticator.clone();
        let bearer = match &credentials.bearer {
            Some(bearer) => authenticator.check(bearer).await?,
            None if credentials.device.is_given() => Bearer::User(credentials.device.guest_claims()?),
            None => return Err(Code::Unauthenticated.because("Authorization: a bearer token is required")),
        };

        // These values are for a server key, which never expires and has no claims. A user's token replaces them.
        let mut expires_at = Timestamp::MAX;
        let mut claims = Profile::default();
        let mut issued_at = None;
        let actor = match bearer {
            Bearer::Backend => credentials.act_as.clone().map_or(Actor::Backend, Actor::BackendAs),
            Bearer::User(token) => {
                expires_at = token.expires_at;
                claims = token.profile;
                issued_at = token.issued_at;
                Actor::User(token.user)
            }
        };
        let caller = Caller {
            tenant,
            authenticator,
            operator: credentials.operator.filter(|_| actor.is_backend()),
            actor,
            admitted_at: Timestamp::now(),
            expires_at,
            ignores_timeouts: credentials.is_socket,
            answer: credentials.answer,
        };
        caller.check_admitted()?;
        if let Some(reservation) = &caller.answer {
            reservation.assign(caller.recipient());
        }
        if credentials.act_as.is_some() {
            caller.actor.require_backend("send X-Act-As")?;
        }
        Ok(Authenticated { caller, claims, issued_at })
    }

    /// Counts a failed login against its address. Returns `error`, or a 429 if the address has failed too often.
    /// A valid login never gets this 429, so one bad client cannot lock out others who share its address.
    async fn count_failure(&self, address: Option<IpAddr>, error: Error) -> Error {
        if error.code == Code::Unauthenticated
            && let Some(limiter) = &self.failed_logins
            && let Some(address) = address
            && let Err(refusal) = limiter.spend_shared(self.cluster.as_ref(), "", &address).await
        {
            return refusal;
        }
        error
    }
}

/// Stores a token's claims in the user's profile if they change it. The outcome is cached, so most calls neither read
/// nor write.
async fn apply_claims(caller: &Caller, claims: Profile, issued_at: Option<Timestamp>) -> Result<()> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    let hash = hash_claims(&claims)?;
    let erased_at = tenant.fanout.erased_at(user);
    // An earlier check of the same claims can be reused for a while, unless the user has been erased since. If those
    // claims were not stored, their token was too old, and a token with another date needs a check of its own.
    let still_holds = |checked: CheckedClaims| {
        checked.hash == hash
            && checked.erased_at == erased_at
            && (checked.are_stored || checked.issued_at == issued_at)
            && checked.checked_at.elapsed() < CLAIMS_TRUSTED_FOR
    };
    if tenant.checked_claims.get(user).is_some_and(still_holds) {
        return Ok(());
    }

    let permits = caller.acquire(&tenant.shares.connects).await?;
    let account = tenant.connect_reads.accounts.read(user.clone()).await?;
    drop(permits);

    let command = ApplyClaims { claims, hash, issued_at };
    let are_new = command.should_update(&account);
    if are_new {
        if command.must_wait(&account, Timestamp::now()) {
            // Claims that may be older than the stored ones are applied only now and then, and it is too soon. Nothing
            // is cached, so that a later call applies them.
            return Ok(());
        }
        let has_changed = caller.run(command).await?;
        if has_changed {
            let is_first_profile = account.profile == Profile::default();
            tenant.announce_profile(user, is_first_profile).await?;
        }
    }

    let are_stored = are_new || account.claims_hash == Some(hash);
    let checked = CheckedClaims { hash, issued_at, are_stored, erased_at, checked_at: Instant::now() };
    tenant.checked_claims.insert(user.clone(), checked);
    Ok(())
}

/// Returns the first eight bytes of a hash of the claims' JSON. The user's account stores it, to detect changed claims.
fn hash_claims(claims: &Profile) -> Result<i64> {
    let json = serde_json::to_string(claims).map_err(Error::internal)?;
    let [a, b, c, d, e, f, g, h, ..] = hash_parts([json.as_str()]);
    Ok(i64::from_be_bytes([a, b, c, d, e, f, g, h]))
}
