//! Conversations, the keys that make them unique, and the projects that they are filed under.

use super::statements::Statements;
use crate::{
    model::{
        Controls, ConversationId, ProjectId, Result, TenantKey,
        state::{ConversationIdentity, ConversationKey, Details, State},
    },
    store::{
        Db,
        conversations::{CONTROLS, DETAILS, ORIGIN, TALLY, read_details, tally_values},
        db::{sql, values},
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
        let found = self.all(query, |row| Ok((row.get()?, read_details(row)?)));
        for (id, details) in found.await? {
            state.bytes_loaded += details.metadata.weight();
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

    pub(super) async fn load_projects(
        &mut self,
        tenant: TenantKey,
        ids: HashSet<ProjectId>,
        state: &mut State,
    ) -> Result<()> {
        let ids = Vec::from_iter(ids);
        state.project_owners.extend(ids.iter().map(|&id| (id, None)));
        let own = self.projects(&ids).await?.into_iter().filter(|(of, _)| *of == tenant);
        state.project_owners.extend(own.map(|(_, project)| (project.id, Some(project.owner_id))));
        Ok(())
    }
}

impl Statements<'_> {
    pub(super) fn conversations(&mut self) {
        let Self { state, changes, .. } = *self;
        let tally = |id| Some(tally_values(&state.room(id)?.tally));
        let details = |id| {
            let Details { title, metadata } = state.details.get(&id)?.as_ref()?;
            let Controls { locked, posting, slow_mode_seconds, visibility } = state.room(id)?.controls;
            Some(values![title.as_ref(), metadata, locked, posting, slow_mode_seconds, visibility])
        };
        let new = changes.new_conversations.iter().filter_map(|origin| {
            let ConversationIdentity { id, number, created_at, project_id, ref context } = *origin;
            let context = context.as_ref();
            let kind = context.map(|it| &it.kind);
            let about = context.map(|it| &it.id);
            let title = context.and_then(|it| it.title.as_ref());
            Some(
                values![id, number, created_at, project_id, kind, about, title]
                    .into_iter()
                    .chain(tally(id)?)
                    .chain(details(id)?),
            )
        });
        self.insert("conversations", &[ORIGIN, TALLY, DETAILS, CONTROLS], new);
        self.insert(
            "conversation_keys",
            &["key, conversation_id, creator_id"],
            changes
                .new_keys
                .iter()
                .map(|(key, id, creator)| values![key.to_vec(), *id, sender_value(creator.as_ref())]),
        );
        let unkeyed = changes.unkeyed.iter().map(|(id, creator)| values![*id, sender_value(creator.as_ref())]);
        self.add(&["id, creator_id"], unkeyed, |_| {
            "DELETE FROM conversation_keys WHERE (conversation_id, creator_id) IN (SELECT * FROM v)".into()
        });

        let is_old = |id: &ConversationId| changes.new_conversations.iter().all(|origin| origin.id != *id);
        let tallies = changes.tallies.difference(&changes.details).copied().filter(is_old);
        self.update_by_id(
            "conversations",
            TALLY,
            tallies.filter_map(|id| Some(values![id].into_iter().chain(tally(id)?))),
        );
        let renamed = changes.details.iter().copied().filter(is_old);
        let renamed = renamed.filter_map(|id| Some(values![id].into_iter().chain(tally(id)?).chain(details(id)?)));
        self.update_by_id("conversations", &format!("{TALLY}, {DETAILS}, {CONTROLS}"), renamed);
        self.update_by_id(
            "conversations",
            "project_id",
            changes.unfiled.iter().map(|&id| values![id, None::<ProjectId>]),
        );

        let deleted = || changes.deleted_conversations.iter().copied();
        self.delete("conversation_keys", "conversation_id", deleted().map(|id| values![id]));
        let nowhere = TenantKey(-self.tenant.0);
        self.update_by_id(
            "conversations",
            "tenant, project_id",
            deleted().map(|id| values![id, nowhere, None::<ProjectId>]),
        );
    }
}
