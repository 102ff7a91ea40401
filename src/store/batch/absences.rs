//! Loads and saves absences for a writer's batch. An [`Absence`] is what is kept of a membership that has ended, such
//! as whether the user was removed or is silenced.
//!
//! In the loaded `state`, `None` marks what was looked for and does not exist. In the SQL, `v` is the table of the rows
//! that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{
        ConversationId, Result, TenantKey, UserId,
        state::{Absence, State},
    },
    store::{
        Db,
        columns::of,
        conversations::members::{ABSENCE, read_absence},
        db::{sql, values},
    },
};
use foldhash::HashSet;

const KEY: &str = "user_id, conversation_id";

impl Db {
    pub(super) async fn load_absences(
        &mut self,
        tenant: TenantKey,
        wanted: HashSet<(ConversationId, UserId)>,
        state: &mut State,
    ) -> Result<()> {
        let has_key = "p.user_id = v.user_id AND p.tenant = $1 AND p.conversation_id = v.conversation_id";
        let join_past_members = self.dialect().cross_lookup("past_members p", has_key);
        let select = format!("SELECT v.conversation_id, v.user_id, {} FROM v {join_past_members}", of("p", ABSENCE));
        let query = sql(select, values![tenant]).over(KEY, wanted.iter().map(|(id, user)| values![user, *id]));
        state.absences.extend(wanted.into_iter().map(|key| (key, None)));

        for mut row in self.rows(query).await? {
            let id = row.get()?;
            let user = row.get()?;
            state.absences.insert((id, user), Some(read_absence(&mut row)?));
        }
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn absences(&mut self) {
        let Self { state, changes, .. } = *self;
        let rows = changes.absences.iter().map(|(id, user)| {
            let Absence { was_removed, silenced_until, sent_at } = state.absence(*id, user);
            values![user, *id, was_removed, silenced_until, sent_at]
        });
        self.upsert("past_members", KEY, &[ABSENCE], rows);
    }
}
