//! Turns a [`ConversationFilter`] into SQL that says which conversations a list holds, and runs the queries that need
//! no order: counts, sums and ids. In that SQL, `$1` is the tenant, `$2` the user, `c` the conversation and `m` the
//! user's membership.
//!
//! Writing `column + 0` keeps the planner away from that column's index, where another index is better.

use super::members::SEEN;
use crate::{
    model::{
        ContextId, ConversationId, ConversationKind, ConversationStatus, InboxState, Label, ProjectId, Result,
        TenantKey, UserId, Word,
    },
    store::{
        Db,
        columns::{list, list_holds},
        db::{Dialect, Sql, sql, values},
    },
};

/// Says whose conversations are looked at.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub tenant: TenantKey,
    /// With `None` the scope is the whole tenant, and the filters on a member's own state do not apply.
    pub user: Option<&'a UserId>,
}

/// The conditions that a conversation must all meet. The first four are about the user's own state in it.
#[derive(Default)]
pub struct ConversationFilter {
    /// An empty list allows any state.
    pub states: Vec<InboxState>,
    pub unread: Option<bool>,
    pub pinned: Option<bool>,
    pub tag: Option<Word>,
    pub id: Option<ConversationId>,
    /// A user who must be a member.
    pub member: Option<UserId>,
    pub kind: Option<ConversationKind>,
    pub status: Option<ConversationStatus>,
    pub context_type: Option<Label>,
    pub context_id: Option<ContextId>,
    pub project_id: Option<ProjectId>,
    /// Top-level keys of the metadata, each with the value that it must have.
    pub metadata: Vec<(String, String)>,
}

impl ConversationFilter {
    /// Matches all conversations but those that the user has deleted, and that no later message has brought back.
    pub fn not_hidden() -> Self {
        Self { states: vec![InboxState::Active, InboxState::Archived], ..Self::default() }
    }
}

impl Db {
    pub async fn count_conversations(&mut self, scope: Scope<'_>, filter: &ConversationFilter) -> Result<usize> {
        let query = self.filtered("count(*)", scope, filter);
        self.one(query, |row| Ok(row.get::<i64>()? as usize)).await
    }

    /// Adds up the unread messages in the matching conversations. The scope must be a user's.
    pub async fn sum_unread(&mut self, scope: Scope<'_>, filter: &ConversationFilter) -> Result<i64> {
        let total = format!("CAST(COALESCE(sum(c.counted - {}), 0) AS bigint)", *SEEN);
        let query = self.filtered(&total, scope, filter);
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

    /// Returns a query for `columns` of the matching conversations, to which the caller can add conditions.
    ///
    /// With `recent_entries`, it finds only those that became active during so many last entries of the log. Each of
    /// those has an entry there, so the query starts from the log instead of from all conversations.
    pub(super) fn filtered_among(
        &self,
        recent_entries: Option<usize>,
        columns: &str,
        scope: Scope,
        filter: &ConversationFilter,
    ) -> Sql {
        let mut query = sql(format!("SELECT {columns} FROM"), values![scope.tenant, scope.user]);
        let recent = recent_entries.map(|entries| {
            format!(
                "FROM log WHERE tenant = $1 AND position > (SELECT position FROM heads WHERE tenant = $1) - {}",
                query.argument(entries)
            )
        });
        let member = filter.member.as_ref().map(|member| query.argument(member));
        query.push(tables(self.dialect(), scope, recent.as_deref(), member.as_deref()));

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

        let id_equals = if scope.user.is_some() { "m.conversation_id =" } else { "c.id =" };
        query.and(id_equals, filter.id);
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

/// Returns what follows `FROM`, up to and including the first conditions of `WHERE`. It starts from the narrowest
/// table at hand, and always has the conversation `c`. In a user's scope it also has their membership `m`.
///
/// `recent` is a `FROM` clause for the log's last entries, and `member` is the placeholder of a required member.
fn tables(dialect: Dialect, scope: Scope, recent: Option<&str>, member: Option<&str>) -> String {
    if let Some(recent) = recent {
        let recent_ids = format!("(SELECT DISTINCT conversation_id AS id {recent}) recent");
        let join_conversations = dialect.cross_lookup("conversations c", "c.id = recent.id");
        if scope.user.is_none() {
            return format!("{recent_ids} {join_conversations} WHERE c.tenant + 0 = $1");
        }
        let join_members =
            dialect.cross_lookup("members m", "m.user_id = $2 AND m.tenant = $1 AND m.conversation_id = recent.id");
        return format!("{recent_ids} {join_members} {join_conversations} WHERE TRUE");
    }
    if scope.user.is_some() {
        let join_conversations = dialect.cross_lookup("conversations c", "c.id = m.conversation_id");
        return format!("members m {join_conversations} WHERE m.user_id = $2 AND m.tenant = $1");
    }
    if let Some(member) = member {
        let join_conversations = dialect.cross_lookup("conversations c", "c.id = x.conversation_id");
        return format!("members x {join_conversations} WHERE x.user_id = {member} AND x.tenant = $1");
    }
    "conversations c WHERE c.tenant = $1".into()
}

/// Adds the conditions on the user's membership `m`.
fn filter_own_state(query: &mut Sql, filter: &ConversationFilter) {
    if !filter.states.is_empty() {
        let states: Vec<_> = filter.states.iter().map(|state| format!("'{}'", state.as_str())).collect();
        let state = "CASE
            WHEN m.deleted_seq = c.last_seq THEN 'deleted'
            WHEN m.archived THEN 'archived'
            ELSE 'active' END";
        query.push(format!("AND {state} IN ({})", states.join(", ")));
    }
    query.and(&format!("(c.counted > {}) =", *SEEN), filter.unread);
    query.and("m.pinned =", filter.pinned);
    if let Some(tag) = &filter.tag {
        let holds = list_holds("m.tags", &query.argument(list([tag])));
        query.push(format!("AND {holds}"));
    }
}
