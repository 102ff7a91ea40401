use super::{Command, Draft, Wants};
use crate::model::{Actor, Profile, Result, Timestamp, UserId, exact_option, state::Account};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Two tokens whose order is unknown would otherwise undo each other with every call.
const UNORDERED_CLAIMS_EVERY: Duration = Duration::from_secs(60);

/// The backend replaces a profile.
#[derive(Serialize, Deserialize)]
pub struct PutProfile {
    pub user: UserId,
    pub profile: Profile,
}

impl Command for PutProfile {
    /// Whether other users would see a change.
    type Output = bool;

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        wants.account(&self.user);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<bool> {
        actor.require_backend_itself("set a profile")?;
        // Tokens are dated in whole seconds.
        let now = Timestamp(draft.wall.seconds() * 1_000_000);
        let account = account(draft, &self.user);
        account.claims_at = Some(now);
        Ok(!std::mem::replace(&mut account.profile, self.profile.clone()).looks_like(&self.profile))
    }
}

/// A token's claims fill the fields that they name.
#[derive(Serialize, Deserialize)]
pub struct ApplyClaims {
    pub claims: Profile,
    pub hash: i64,
    #[serde(with = "exact_option")]
    pub issued_at: Option<Timestamp>,
}

impl ApplyClaims {
    /// Unchanged claims do not undo the backend's edits, and an old token brings back neither an old name nor
    /// an erased one. A token without a date may be from before an erasure.
    pub fn are_news_to(&self, account: &Account) -> bool {
        let predates_erasure = account.erased_at.is_some() && self.issued_at < account.erased_at;
        !predates_erasure && account.claims_hash.is_none_or(|hash| hash != self.hash && !self.are_older_than(account))
    }

    /// Whether these claims, although they are news, must leave the profile alone for now.
    pub fn must_wait(&self, account: &Account, now: Timestamp) -> bool {
        self.are_unordered(account, now)
            && account.unordered_claims_at.is_some_and(|time| !time.has_aged(UNORDERED_CLAIMS_EVERY, now))
    }

    /// Whether they replace claims that may be newer: the token has no date, the same one, or one in the future.
    fn are_unordered(&self, account: &Account, now: Timestamp) -> bool {
        account.claims_hash.is_some() && (self.issued_at <= changed_at(account) || self.issued_at > Some(now))
    }

    fn are_older_than(&self, account: &Account) -> bool {
        self.issued_at.is_some() && self.issued_at < changed_at(account)
    }
}

impl Command for ApplyClaims {
    /// Whether other users would see a change.
    type Output = bool;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        actor.user().into_iter().for_each(|user| wants.account(user));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<bool> {
        let user = actor.require_user()?;
        let now = draft.wall;
        if draft
            .state
            .accounts
            .get(user)
            .is_some_and(|account| !self.are_news_to(account) || self.must_wait(account, now))
        {
            return Ok(false);
        }
        let account = account(draft, user);
        let claims = self.claims.clone();
        let stored = account.profile.clone();
        // A user's first token may be older than the backend's profile, and then only fills its blanks.
        let (new, old) = if self.are_older_than(account) { (stored, claims) } else { (claims, stored) };
        if self.are_unordered(account, now) {
            account.unordered_claims_at = Some(now);
        }
        account.claims_hash = Some(self.hash);
        account.claims_at = changed_at(account).max(self.issued_at.map(|time| time.min(now)));
        let merged = Profile {
            username: new.username.or(old.username),
            display_name: new.display_name.or(old.display_name),
            avatar_url: new.avatar_url.or(old.avatar_url),
            email: new.email.or(old.email),
        };
        Ok(!std::mem::replace(&mut account.profile, merged).looks_like(&account.profile))
    }
}

fn changed_at(account: &Account) -> Option<Timestamp> {
    account.claims_at.filter(|time| !time.is_misdated())
}

fn account<'a>(draft: &'a mut Draft, user: &UserId) -> &'a mut Account {
    draft.changes.accounts.insert(user.clone());
    draft.state.accounts.entry(user.clone()).or_default()
}
