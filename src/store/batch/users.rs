use super::statements::Statements;
use crate::{
    model::{
        Profile, Result, TenantKey, UserId,
        state::{Account, State},
    },
    store::{
        Db,
        db::values,
        people::{
            names::names_of,
            users::{CLAIMS, PROFILE},
        },
    },
};
use foldhash::HashSet;

impl Db {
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
        self.upsert("users", "id", &[], changes.named_users.difference(&changes.accounts).map(|id| values![id]));
        let accounts = changes.accounts.iter().filter_map(|id| {
            let Account { profile, claims_hash, claims_at, unordered_claims_at, erased_at } = state.accounts.get(id)?;
            let Profile { username, display_name, avatar_url, email } = profile;
            Some(values![
                id,
                username.as_ref(),
                display_name.as_ref(),
                avatar_url.as_ref(),
                email.as_ref(),
                *claims_hash,
                *claims_at,
                *unordered_claims_at,
                *erased_at
            ])
        });
        self.upsert("users", "id", &[PROFILE, CLAIMS], accounts);

        let nameless = Profile::default();
        let profile =
            |id| state.accounts.get(id).filter(|_| changes.accounts.contains(id)).map_or(&nameless, |it| &it.profile);
        let tenant = self.tenant;
        let names = |id| names_of(id, profile(id)).into_iter().map(move |name| values![name, id]);
        // A name that stays is not deleted, so that no row is written twice.
        let kept = changes.accounts.iter().flat_map(names).map(|row| row.into_iter().chain(values![tenant]));
        self.add(&["name, user_id, tenant"], kept, |_| {
            "DELETE FROM user_names WHERE (user_id, tenant) IN (SELECT user_id, tenant FROM v)
             AND (name, user_id) NOT IN (SELECT name, user_id FROM v)"
                .into()
        });
        self.upsert("user_names", "name, user_id", &[], changes.named_users.union(&changes.accounts).flat_map(names));
    }
}
