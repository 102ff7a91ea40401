//! Which conversations a list holds.

use super::members::SEEN;
use crate::{
    model::{
        ContextId, ConversationId, ConversationKind, ConversationStatus, InboxState, Label, ProjectId, Result,
        TenantKey, UserId, Word,
    },
    store::{
        Db,
        columns::{list, list_holds},
        db::{Sql, sql, values},
    },
};

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub tenant: TenantKey,
    /// `None` is the whole tenant, and the filters on a member's own state do not apply.
    pub user: Option<&'a UserId>,
}

#[derive(Default)]
pub struct ConversationFilter {
    /// Empty means any.
    pub states: Vec<InboxState>,
    pub unread: Option<bool>,
    pub pinned: Option<bool>,
    pub tag: Option<Word>,
    pub id: Option<ConversationId>,
    pub member: Option<UserId>,
    pub kind: Option<ConversationKind>,
    pub status: Option<ConversationStatus>,
    pub context_type: Option<Label>,
    pub context_id: Option<ContextId>,
    pub project_id: Option<ProjectId>,
    pub metadata: Vec<(String, String)>,
}

impl ConversationFilter {
    /// All but those that the user has deleted, and that no later message has brought back.
    pub fn not_hidden() -> Self {
        Self { states: vec![InboxState::Active, InboxState::Archived], ..Self::default() }
    }
}

impl Db {
    pub async fn count_conversations(&mut self, scope: Scope<'_>, filter: &ConversationFilter) -> Result<usize> {
        let query = self.filtered("count(*)", scope, filter);
        self.one(query, |row| Ok(row.get::<i64>()? as usize)).await
    }

    /// The scope must be a user's.
    pub async fn sum_unread(&mut self, scope: Scope<'_>, filter: &ConversationFilter) -> Result<i64> {
        let query = self.filtered(&format!("CAST(COALESCE(sum(c.counted - {SEEN}), 0) AS bigint)"), scope, filter);
        self.one(query, |row| row.get()).await
    }

    pub async fn conversation_ids(
        &mut self,
        scope: Scope<'_>,
        filter: &ConversationFilter,
    ) -> Result<Vec<ConversationId>> {
        let query = self.filtered("c.id", scope, filter);
        self.all(query, |row| row.get()).await
    }

    fn filtered(&self, columns: &str, scope: Scope, filter: &ConversationFilter) -> Sql {
        self.filtered_among(None, columns, scope, filter)
    }

    /// With `entries`, only those that became active during so many last entries of the log. Each of them has an entry there.
    pub(super) fn filtered_among(
        &self,
        entries: Option<usize>,
        columns: &str,
        scope: Scope,
        filter: &ConversationFilter,
    ) -> Sql {
        let mut query = sql(format!("SELECT {columns} FROM"), values![scope.tenant, scope.user]);
        let recent = entries.map(|entries| {
            format!(
                "FROM log WHERE tenant = $1 AND position > (SELECT position FROM heads WHERE tenant = $1) - {}",
                query.argument(entries)
            )
        });
        if let Some(recent) = &recent {
            query.push(format!("(SELECT DISTINCT conversation_id AS id {recent}) recent CROSS JOIN"));
        }
        let member = filter.member.as_ref().map(|member| query.argument(member));
        let of_member = member.as_ref().map(|member| format!(
"members x CROSS JOIN conversations c ON (c.id = x.conversation_id) WHERE x.user_id = {member} AND x.tenant = $1"));
        query.push(match (scope.user, &recent) {
            (Some(_), Some(_)) => {
                "members m ON (m.user_id = $2 AND m.tenant = $1 AND m.conversation_id = recent.id)
                 CROSS JOIN conversations c ON (c.id = recent.id) WHERE TRUE"
            }
            (Some(_), None) => "members m CROSS JOIN conversations c ON (c.id = m.conversation_id) WHERE m.user_id = $2 AND m.tenant = $1",
            (None, Some(_)) => "conversations c ON (c.id = recent.id) WHERE c.tenant + 0 = $1",
(None, None) => of_member.as_deref().unwrap_or("conversations c WHERE c.tenant = $1"),
});
        if let Some(member) = member {
            query.push(format!(
                "AND (SELECT 1 FROM members WHERE user_id = {member} AND tenant = $1 AND conversation_id = c.id) = 1"
            ));
        }
        if let Some(recent) = &recent {
            query.push(format!("AND c.active_at > (SELECT at {recent} ORDER BY position LIMIT 1)"));
        }
        if scope.user.is_some() {
            filter_own_state(&mut query, filter);
        }
        query.and(if scope.user.is_some() { "m.conversation_id =" } else { "c.id =" }, filter.id);
        query.and("c.kind =", filter.kind);
        query.and("c.status =", filter.status);
        query.and("c.context_type =", filter.context_type.as_ref());
        query.and("c.context_id =", filter.context_id.as_ref());
        query.and("c.project_id =", filter.project_id);
        for (key, value) in &filter.metadata {
            let field = self.dialect().json_field("c.metadata", &query.argument(key.as_str()));
            query.and(&format!("{field} ="), Some(value.as_str()));
        }
        query
    }
}

fn filter_own_state(query: &mut Sql, filter: &ConversationFilter) {
    if !filter.states.is_empty() {
        let states: Vec<_> = filter.states.iter().map(|state| format!("'{}'", state.as_str())).collect();
        let state =
            "CASE WHEN m.deleted_seq = c.last_seq THEN 'deleted' WHEN m.archived THEN 'archived' ELSE 'active' END";
        query.push(format!("AND {state} IN ({})", states.join(", ")));
    }
    query.and(&format!("(c.counted > {SEEN}) ="), filter.unread);
    query.and("m.pinned =", filter.pinned);
    if let Some(tag) = &filter.tag {
        let holds = list_holds("m.tags", &query.argument(list([tag])));
        query.push(format!("AND {holds}"));
    }
}
