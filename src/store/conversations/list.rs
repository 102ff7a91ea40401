//! Which conversations a list holds, and in what order.

use crate::{
    model::{named::named_enum, *},
    store::{
        Db, Snapshot,
        columns::{list, list_holds},
        db::{Row, Sql, sql, values},
    },
};
use serde::{Deserialize, Serialize};

/// Conversations in an inbox, beyond which sorting them all takes milliseconds.
const LARGE_INBOX: usize = 1000;
/// How far back in the log such an inbox's page is looked for, at the first try and at the second.
const RECENT_ENTRIES: [i64; 2] = [128, 2048];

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

    fn column(self) -> &'static str {
        if self.key == SortKey::CreatedAt { "c.created_at" } else { "c.active_at" }
    }

    pub fn key_of(self, conversation: &Conversation) -> ListKey {
        let time = if self.key == SortKey::CreatedAt { conversation.created_at } else { conversation.active_at() };
        ListKey { time: time.0, id: conversation.id }
    }
}

impl Snapshot {
    /// Up to `limit` conversations that come after `after`, less the first `offset`.
    ///
    /// An index by activity would cost every send a write for each member, so the caller's conversations are
    /// sorted each time. For a very large inbox, the end of the log is tried first in place of that index.
    pub async fn conversation_keys(
        &mut self,
        scope: Scope<'_>,
        (filter, order): (&ConversationFilter, ConversationOrder),
        after: Option<ListKey>,
        (offset, limit): (usize, usize),
    ) -> Result<Vec<ListKey>> {
        let inbox = (scope.tenant, scope.user.cloned());
        let is_by_activity = order.key == SortKey::LastMessageAt && !order.ascending;
        if is_by_activity && self.large_inboxes().get(&inbox).is_some() {
            for entries in RECENT_ENTRIES.into_iter().filter(|entries| *entries as usize > offset + limit) {
                let since = Position(self.cursor.position.0 - entries);
                let query = self.filtered_since(Some(since), "c.active_at, c.id", scope, filter);
                let keys = self.all(ordered(query, order, after, (offset, limit)), read_key).await?;
                if keys.len() == limit {
                    return Ok(keys);
                }
            }
        }
        let owned = if scope.user.is_some() { "members WHERE user_id = $2 AND" } else { "conversations WHERE" };
        let is_large = format!("(SELECT TRUE FROM {owned} tenant = $1 LIMIT 1 OFFSET {LARGE_INBOX})");
        let query = self.filtered(&format!("{}, c.id, {is_large}", order.column()), scope, filter);
        let read = |row: &mut Row| Ok((read_key(row)?, row.nullable::<bool>()?));
        let keys = self.all(ordered(query, order, after, (offset, limit)), read).await?;
        if keys.first().is_some_and(|(_, is_large)| is_large.is_some()) {
            self.large_inboxes().insert(inbox, ());
        }
        Ok(keys.into_iter().map(|(key, _)| key).collect())
    }
}

fn ordered(mut query: Sql, order: ConversationOrder, after: Option<ListKey>, (offset, limit): (usize, usize)) -> Sql {
    let (time, (beyond, direction)) = (order.column(), if order.ascending { (">", "ASC") } else { ("<", "DESC") });
    if let Some(after) = after {
        let key = [query.argument(after.time), query.argument(after.id)].join(", ");
        query.push(format!("AND ({time}, c.id) {beyond} ({key})"));
    }
    let (limit, offset) = (query.argument(limit), query.argument(offset));
    query.push(format!("ORDER BY {time} {direction}, c.id {direction} LIMIT {limit} OFFSET {offset}"));
    query
}

fn read_key(row: &mut Row) -> Result<ListKey> {
    Ok(ListKey { time: row.get()?, id: row.get()? })
}

impl Db {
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
        self.filtered_since(None, columns, scope, filter)
    }

    /// With `since`, only those that became active after that place in the log. Each of them has an entry there.
    fn filtered_since(&self, since: Option<Position>, columns: &str, scope: Scope, filter: &ConversationFilter) -> Sql {
        let mut query = sql(format!("SELECT {columns} FROM"), values![scope.tenant, scope.user]);
        let recent = since.map(|since| format!("FROM log WHERE tenant = $1 AND position > {}", query.argument(since)));
        if let Some(recent) = &recent {
            query.push(format!("(SELECT DISTINCT conversation_id AS id {recent}) recent CROSS JOIN"));
        }
        query.push(match (scope.user, &recent) {
            (Some(_), Some(_)) => {
                "members m ON (m.user_id = $2 AND m.tenant = $1 AND m.conversation_id = recent.id)
                 CROSS JOIN conversations c ON (c.id = recent.id) WHERE TRUE"
            }
            (Some(_), None) => "members m CROSS JOIN conversations c ON (c.id = m.conversation_id) WHERE m.user_id = $2 AND m.tenant = $1",
            (None, Some(_)) => "conversations c ON (c.id = recent.id) WHERE TRUE",
            (None, None) => "conversations c WHERE c.tenant = $1",
        });
        if let Some(recent) = &recent {
            query.push(format!("AND c.active_at > (SELECT at {recent} ORDER BY position LIMIT 1)"));
        }
        if scope.user.is_some() {
            filter_own_state(&mut query, filter);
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
