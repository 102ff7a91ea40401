//! Loads and saves conversations for a writer's batch, with the projects that they are filed under and their keys. A
//! key is a hash that makes a conversation unique: of a direct pair, or of a creator and their `clientId`.
//!
//! In the loaded `state`, `None` marks what was looked for and does not exist. In the SQL, `v` is the table of the rows
//! that a statement is run over.

use super::statements::Statements;
use crate::{
    model::{
        ConversationId, ProjectId, Result, TenantKey,
        state::{ConversationDetails, ConversationIdentity, ConversationKey, State},
    },
    store::{
        Db,
        conversations::{CONTROLS, DETAILS, IDENTITY, TALLY, controls_values, read_details, tally_values},
        db::{Value, sql, values},
        messages::sender_value,
    },
};
use foldhash::HashSet;

impl Db {
    pub(super) async fn load_details(&mut self, ids: HashSet<ConversationId>, state: &mut State) -> Result<()> {
        let join_conversations = self.dialect().cross_lookup("conversations c", "c.id = v.id");
        let select = format!("SELECT c.id, {DETAILS} FROM v {join_conversations}");
        let query = sql(select, []).over("id", ids.iter().map(|&id| values![id]));
        state.details.extend(ids.into_iter().map(|id| (id, None)));

        let found = self.all(query, |row| Ok((row.get()?, read_details(row)?))).await?;
        for (id, details) in found {
            state.bytes_loaded += details.metadata.json_bytes();
            state.details.insert(id, Some(details));
        }
        Ok(())
    }

    pub(super) async fn load_keys(
        &mut self,
        tenant: TenantKey,
        keys: HashSet<ConversationKey>,
        state: &mut State,
    ) -> Result<()> {
        let join_keys = self.dialect().cross_lookup("conversation_keys k", "k.tenant = $1 AND k.key = v.key");
        let select = format!("SELECT k.key, k.conversation_id FROM v {join_keys}");
        let query = sql(select, values![tenant]).over("key", keys.iter().map(|key| values![key.to_vec()]));
        state.keys.extend(keys.into_iter().map(|key| (key, None)));
        state.keys.extend(self.all(query, |row| Ok((row.get()?, row.nullable()?))).await?);
        Ok(())
    }

    /// Loads the owner of each project. Another tenant's project counts as missing.
    pub(super) async fn load_projects(
        &mut self,
        tenant: TenantKey,
        ids: HashSet<ProjectId>,
        state: &mut State,
    ) -> Result<()> {
        let ids = Vec::from_iter(ids);
        state.project_owners.extend(ids.iter().map(|&id| (id, None)));
        for (project_tenant, project) in self.projects(&ids).await? {
            if project_tenant == tenant {
                state.project_owners.insert(project.id, Some(project.owner_id));
            }
        }
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn conversations(&mut self) {
        self.new_conversations();
        self.conversation_keys();
        self.changed_conversations();
        self.deleted_conversations();
    }

    fn new_conversations(&mut self) {
        let Self { state, changes, .. } = *self;
        let rows = changes.new_conversations.iter().filter_map(|identity| {
            let tally = tally_of(state, identity.id)?;
            let details = details_of(state, identity.id)?;
            Some(identity_values(identity).into_iter().chain(tally).chain(details))
        });
        self.insert("conversations", &[IDENTITY, TALLY, DETAILS, CONTROLS], rows);
    }

    fn conversation_keys(&mut self) {
        let changes = self.changes;
        let added = changes
            .new_keys
            .iter()
            .map(|(key, id, creator)| values![key.to_vec(), *id, sender_value(creator.as_ref())]);
        self.insert("conversation_keys", &["key, conversation_id, creator_id"], added);

        let removed = changes.removed_keys.iter().map(|(id, creator)| values![*id, sender_value(creator.as_ref())]);
        self.add(&["id, creator_id"], removed, |_| {
            "DELETE FROM conversation_keys WHERE (conversation_id, creator_id) IN (SELECT * FROM v)".into()
        });
    }

    /// Updates the conversations that existed before the batch. Most change only their tally, the counters that
    /// messages and members move. One whose details changed gets its tally with them, so that it is written once.
    fn changed_conversations(&mut self) {
        let Self { state, changes, .. } = *self;
        let is_old = |id: &ConversationId| changes.new_conversations.iter().all(|new| new.id != *id);

        let tally_only = changes.tallies.difference(&changes.details).copied().filter(is_old);
        let rows = tally_only.filter_map(|id| Some(values![id].into_iter().chain(tally_of(state, id)?)));
        self.update_by_id("conversations", TALLY, rows);

        let rows = changes.details.iter().copied().filter(is_old).filter_map(|id| {
            let tally = tally_of(state, id)?;
            let details = details_of(state, id)?;
            Some(values![id].into_iter().chain(tally).chain(details))
        });
        self.update_by_id("conversations", &format!("{TALLY}, {DETAILS}, {CONTROLS}"), rows);

        let without_project = changes.removed_from_project.iter().map(|&id| values![id, None::<ProjectId>]);
        self.update_by_id("conversations", "project_id", without_project);
    }

    /// Frees the keys of deleted conversations, and negates their tenant. That hides them from every query, until a
    /// timer removes their rows.
    fn deleted_conversations(&mut self) {
        let deleted = &self.changes.deleted_conversations;
        self.delete("conversation_keys", "conversation_id", deleted.iter().map(|&id| values![id]));

        let negated_tenant = TenantKey(-self.tenant.0);
        let rows = deleted.iter().map(|&id| values![id, negated_tenant, None::<ProjectId>]);
        self.update_by_id("conversations", "tenant, project_id", rows);
    }
}

/// Returns the values for [`IDENTITY`].
fn identity_values(identity: &ConversationIdentity) -> [Value; 7] {
    let ConversationIdentity { id, number, created_at, project_id, ref context } = *identity;
    let context_type = context.as_ref().map(|context| &context.kind);
    let context_id = context.as_ref().map(|context| &context.id);
    let context_title = context.as_ref().and_then(|context| context.title.as_ref());
    values![id, number, created_at, project_id, context_type, context_id, context_title]
}

/// Returns the values for [`TALLY`], if the conversation is loaded.
fn tally_of(state: &State, id: ConversationId) -> Option<[Value; 11]> {
    Some(tally_values(&state.conversation(id)?.tally))
}

/// Returns the values for [`DETAILS`] and [`CONTROLS`], if they are loaded.
fn details_of(state: &State, id: ConversationId) -> Option<impl Iterator<Item = Value>> {
    let ConversationDetails { title, metadata } = state.details.get(&id)?.as_ref()?;
    let controls = controls_values(state.conversation(id)?.controls);
    Some(values![title.as_ref(), metadata].into_iter().chain(controls))
}
