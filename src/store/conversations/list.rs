//! Which conversations a list holds, and in what order.

use crate::{
    model::{named::named_enum, *},
    store::{
        Db,
        columns::{list, list_holds},
        db::{Sql, sql, values},
    },
};
use serde::{Deserialize, Serialize};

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
    pub kind: Option<ConversationKind>,
    pub status: Option<ConversationStatus>,
    pub context_type: Option<Label>,
    pub context_id: Option<ContextId>,
    pub project_id: Option<ProjectId>,
    pub metadata: Vec<(String, String)>,
}

named_enum!(SortKey { LastMessageAt = "lastMessageAt", CreatedAt = "createdAt" });
named_enum!(SortOrder { Descending = "desc", Ascending = "asc" });

#[derive(Clone, Copy, Default)]
pub struct ConversationOrder {
    pub key: SortKey,
    pub ascending: bool,
}

/// A conversation's place in an order.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ListKey {
    time: i64,
    pub id: ConversationId,
}

impl ConversationOrder {
    pub fn new(key: Option<SortKey>, order: Option<SortOrder>) -> Self {
        Self { key: key.unwrap_or_default(), ascending: order == Some(SortOrder::Ascending) }
    }

    pub fn name(self) -> &'static str {
        match (self.key, self.ascending) {
            (SortKey::LastMessageAt, false) => "active",
            (SortKey::LastMessageAt, true) => "+active",
            (SortKey::CreatedAt, false) => "created",
            (SortKey::CreatedAt, true) => "+created",
        }
    }

    pub fn key_of(self, conversation: &Conversation) -> ListKey {
        let time = if self.key == SortKey::CreatedAt { conversation.created_at } else { conversation.active_at() };
        ListKey { time: time.0, id: conversation.id }
    }
}

impl Db {
    /// Up to `limit` conversations that come after `after`, less the first `offset`.
    pub async fn conversation_keys(
        &mut self,
        scope: Scope<'_>,
        (filter, order): (&ConversationFilter, ConversationOrder),
        after: Option<ListKey>,
        (offset, limit): (usize, usize),
    ) -> Result<Vec<ListKey>> {
        let time = match order.key {
            SortKey::LastMessageAt => "c.active_at",
            SortKey::CreatedAt => "c.created_at",
        };
        let (beyond, direction) = if order.ascending { (">", "ASC") } else { ("<", "DESC") };
        let mut query = self.filtered(&format!("{time}, c.id"), scope, filter);
        if let Some(after) = after {
            let key = [query.argument(after.time), query.argument(after.id)].join(", ");
            query.push(format!("AND ({time}, c.id) {beyond} ({key})"));
        }
        let (limit, offset) = (query.argument(limit), query.argument(offset));
        query.push(format!("ORDER BY {time} {direction}, c.id {direction} LIMIT {limit} OFFSET {offset}"));
        self.all(query, |row| Ok(ListKey { time: row.get()?, id: row.get()? })).await
    }

    pub async fn count_conversations(&mut self, scope: Scope<'_>, filter: &ConversationFilter) -> Result<usize> {
        let query = self.filtered("count(*)", scope, filter);
        self.one(query, |row| Ok(row.get::<i64>()? as usize)).await
    }

    /// The scope must be a user's.
    pub async fn sum_unread(&mut self, scope: Scope<'_>, filter: &ConversationFilter) -> Result<i64> {
        let query = self.filtered("CAST(COALESCE(sum(c.counted - m.seen), 0) AS bigint)", scope, filter);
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
        let mut query = sql(format!("SELECT {columns} FROM"), values![scope.tenant]);
        match scope.user {
            Some(user) => {
                query.push("members m CROSS JOIN conversations c WHERE m.tenant = $1 AND c.id = m.conversation_id");
                query.and("m.user_id =", Some(user));
                filter_own_state(&mut query, filter);
            }
            None => query.push("conversations c WHERE c.tenant = $1"),
        }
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
    query.and("(c.counted > m.seen) =", filter.unread);
    query.and("m.pinned =", filter.pinned);
    if let Some(tag) = &filter.tag {
        let holds = list_holds("m.tags", &query.argument(list([tag])));
        query.push(format!("AND {holds}"));
    }
}
