//! Loads and saves former members for a writer's batch. A [`FormerMember`] is what is kept of a membership that has
//! ended, or of a viewer, such as whether the user was removed or is silenced.
//!
//! In the loaded `state`, `None` marks what was looked for and does not exist. In the SQL, `v` is the table of the rows
//! that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{
        ConversationId, Result, TenantKey, UserId,
        state::{FormerMember, State},
    },
    store::{
        Db,
        columns::of,
        conversations::members::{FORMER_MEMBER, read_former_member},
        db::{sql, values},
    },
};
use foldhash::HashSet;

const KEY: &str = "user_id, conversation_id";

impl Db {
    pub(super) async fn load_former_members(
        &mut self,
        tenant: TenantKey,
        wanted: HashSet<(ConversationId, UserId)>,
        state: &mut State,
    ) -> Result<()> {
        let has_key = "p.user_id = v.user_id AND p.tenant = $1 AND p.conversation_id = v.conversation_id";
        let join_past_members = self.dialect().cross_lookup("past_members p", has_key);
        let select =
            format!("SELECT v.conversation_id, v.user_id, {} FROM v {join_past_members}", of("p", FORMER_MEMBER));
        let query = sql(select, values![tenant]).over(KEY, wanted.iter().map(|(id, user)| values![user, *id]));
        state.former_members.extend(wanted.into_iter().map(|key| (key, None)));

        for mut row in self.rows(query).await? {
            let id = row.get()?;
            let user = row.get()?;
            state.former_members.insert((id, user), Some(read_former_member(&mut row)?));
        }
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn former_members(&mut self) {
        let Self { state, changes, .. } = *self;
        let rows = changes.former_members.iter().map(|(id, user)| {
            let FormerMember { was_removed, silenced_until, sent_at, never_sent, only_viewed } =
                state.former_member_or_default(*id, user);
            values![user, *id, was_removed, silenced_until, sent_at, never_sent, only_viewed]
        });
        self.upsert("past_members", KEY, &[FORMER_MEMBER], rows);
    }
}
