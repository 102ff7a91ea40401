//! Loads and saves users' accounts for a writer's batch, and keeps `user_names`, by which users are searched, in step
//! with their profiles.
//!
//! In the SQL, `v` is the table of the rows that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{
        Profile, Result, TenantKey, UserId,
        state::{Account, State},
    },
    store::{
        Db,
        db::{Value, values},
        people::{
            names::names_of,
            users::{CLAIMS, PROFILE},
        },
    },
};
use foldhash::HashSet;

impl Db {
    /// Loads each user's account. A user who has no row gets an empty one.
    pub(super) async fn load_accounts(
        &mut self,
        tenant: TenantKey,
        users: HashSet<UserId>,
        state: &mut State,
    ) -> Result<()> {
        let users = Vec::from_iter(users);
        state.accounts.extend(users.iter().map(|id| (id.clone(), Account::default())));
        state.accounts.extend(self.accounts(tenant, &users).await?);
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn users(&mut self) {
        let Self { state, changes, .. } = *self;

        // A user whom a command only names gets an empty row, unless they have one.
        let only_named = changes.named_users.difference(&changes.accounts);
        self.upsert("users", "id", &[], only_named.map(|id| values![id]));

        let changed = changes.accounts.iter().filter_map(|id| Some(account_values(id, state.accounts.get(id)?)));
        self.upsert("users", "id", &[PROFILE, CLAIMS], changed);

        self.user_names();
    }

    fn user_names(&mut self) {
        let Self { tenant, state, changes, .. } = *self;
        let empty_profile = Profile::default();
        let new_profile = |id| match state.accounts.get(id) {
            Some(account) if changes.accounts.contains(id) => &account.profile,
            _ => &empty_profile,
        };
        let name_rows = |id| names_of(id, new_profile(id)).into_iter().map(move |name| values![name, id]);

        // Only the names that a changed user no longer has are deleted, so that no row is written twice.
        let delete_others = "DELETE FROM user_names
            WHERE (user_id, tenant) IN (SELECT user_id, tenant FROM v)
                AND (name, user_id) NOT IN (SELECT name, user_id FROM v)";
        let kept = changes.accounts.iter().flat_map(name_rows).map(|row| row.into_iter().chain(values![tenant]));
        self.add(&["name, user_id, tenant"], kept, |_| delete_others.into());

        let all_users = changes.named_users.union(&changes.accounts);
        self.upsert("user_names", "name, user_id", &[], all_users.flat_map(name_rows));
    }
}

/// Returns the user's id, and then the values for [`PROFILE`] and [`CLAIMS`].
fn account_values(id: &UserId, account: &Account) -> [Value; 9] {
    let Account { profile, claims_hash, claims_at, unordered_claims_at, erased_at } = account;
    let Profile { username, display_name, avatar_url, email } = profile;
    values![
        id,
        username.as_ref(),
        display_name.as_ref(),
        avatar_url.as_ref(),
        email.as_ref(),
        *claims_hash,
        *claims_at,
        *unordered_claims_at,
        *erased_at
    ]
}
