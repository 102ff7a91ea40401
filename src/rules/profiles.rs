//! The commands that change a user's profile. It has two sources: the backend sets it, and the claims in the user's
//! token fill it.
//!
//! Tokens arrive in any order, and the same one arrives with every call. So the user's account remembers a hash and the
//! date of the claims last applied, and only claims that differ and are not older replace them.

use super::{Command, Draft, Wants};
use crate::model::{Actor, Profile, Result, Timestamp, UserId, exact_option, state::Account};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Claims whose order is unknown are applied at most this often. Two such tokens would otherwise undo each other with
/// every call.
const UNORDERED_CLAIMS_PAUSE: Duration = Duration::from_secs(60);

/// Replaces a user's whole profile. Only the backend may do this.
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

        // Tokens are dated in whole seconds, and one of this very second must not count as older.
        let now = draft.wall_clock.in_whole_seconds();
        let account = edit_account(draft, &self.user);
        account.claims_at = Some(now);
        Ok(replace_profile(account, self.profile.clone()))
    }
}

/// Copies the fields that a token's claims name into the actor's profile, and leaves the others alone.
#[derive(Serialize, Deserialize)]
pub struct ApplyClaims {
    pub claims: Profile,
    /// A hash of `claims`.
    pub hash: i64,
    /// The token's date, if it has one. In comparisons, `None` is earlier than any time.
    #[serde(with = "exact_option")]
    pub issued_at: Option<Timestamp>,
}

impl ApplyClaims {
    /// Returns whether these claims should change the account. Unchanged claims do not undo the backend's edits, and an
    /// old token brings back neither an old name nor an erased one. A token without a date may be from before an
    /// erasure, so it counts as old then.
    pub fn should_update(&self, account: &Account) -> bool {
        let predates_erasure = account.erased_at.is_some() && self.issued_at < account.erased_at;
        if predates_erasure {
            return false;
        }
        match account.claims_hash {
            Some(last_hash) => last_hash != self.hash && !self.are_older_than(account),
            None => true,
        }
    }

    /// Returns whether these claims, although they should change the account, must leave it alone for now.
    pub fn must_wait(&self, account: &Account, now: Timestamp) -> bool {
        self.are_unordered(account, now)
            && account.unordered_claims_at.is_some_and(|time| !time.has_aged(UNORDERED_CLAIMS_PAUSE, now))
    }

    /// Returns whether these claims would replace ones that may be newer: the token has no date, the same date as the
    /// last change, or one in the future.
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
        if let Some(user) = actor.user() {
            wants.account(user);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<bool> {
        let user = actor.require_user()?;
        let now = draft.wall_clock;
        if let Some(account) = draft.state.accounts.get(user)
            && (!self.should_update(account) || self.must_wait(account, now))
        {
            return Ok(false);
        }

        let account = edit_account(draft, user);
        let claims = self.claims.clone();
        let stored = account.profile.clone();
        // A user's first token may be older than the backend's profile, and then only fills its blanks.
        let merged =
            if self.are_older_than(account) { fill_blanks(stored, claims) } else { fill_blanks(claims, stored) };

        if self.are_unordered(account, now) {
            account.unordered_claims_at = Some(now);
        }
        account.claims_hash = Some(self.hash);
        // A date in the future counts as now, or it would shut out all tokens until then.
        let issued_at = self.issued_at.map(|time| time.min(now));
        account.claims_at = changed_at(account).max(issued_at);
        Ok(replace_profile(account, merged))
    }
}

/// Returns the date of the profile's last change, unless that came from a clock that was ahead.
fn changed_at(account: &Account) -> Option<Timestamp> {
    account.claims_at.filter(|time| !time.is_misdated())
}

/// Returns the user's account, which is made if need be, and marks it to be saved.
fn edit_account<'a>(draft: &'a mut Draft, user: &UserId) -> &'a mut Account {
    draft.changes.accounts.insert(user.clone());
    draft.state.accounts.entry(user.clone()).or_default()
}

fn fill_blanks(newer: Profile, older: Profile) -> Profile {
    Profile {
        username: newer.username.or(older.username),
        display_name: newer.display_name.or(older.display_name),
        avatar_url: newer.avatar_url.or(older.avatar_url),
        email: newer.email.or(older.email),
    }
}

/// Returns whether other users would see a change.
fn replace_profile(account: &mut Account, profile: Profile) -> bool {
    let is_visible_change = !account.profile.looks_like(&profile);
    account.profile = profile;
    is_visible_change
}
