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
        db::{Dialect, Sql, sql, values},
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
