//! Conversations in order, a page at a time.

use super::{ConversationFilter, Scope, View, columns, joins, read_conversation};
use crate::{
    model::{Conversation, ConversationId, Cursor, Result, named::named_enum},
    store::{Db, db::Sql, log::read_cursor},
};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Conversations in an inbox, beyond which sorting them all takes milliseconds.
const LARGE_INBOX: usize = 1000;
/// How far back in the log such an inbox's page is looked for, at the first try and at the second.
const RECENT_ENTRIES: [usize; 2] = [128, 2048];

named_enum!(SortKey { LastMessageAt = "lastMessageAt", CreatedAt = "createdAt" });
named_enum!(SortOrder { Descending = "desc", Ascending = "asc" });

#[derive(Clone, Copy, Default)]
pub struct ConversationOrder {
    pub key: SortKey,
    pub ascending: bool,
}

/// A conversation's place in an order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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

/// A list, from some place on.
#[derive(Clone, Copy)]
pub struct ListQuery<'a> {
    pub scope: Scope<'a>,
    pub filter: &'a ConversationFilter,
    pub order: ConversationOrder,
    pub after: Option<ListKey>,
}

struct Found {
    cursor: Cursor,
    items: Vec<Conversation>,
    is_large: bool,
}

impl Db {
    /// The conversations at `places`, and the end of the log at that very moment.
    ///
    /// An index by activity would cost every send a write for each member, so the caller's conversations are
    /// sorted each time. For a very large inbox, the end of the log is tried first in place of that index.
    pub async fn conversation_page(
        &mut self,
        list: ListQuery<'_>,
        places: Range<usize>,
        with_text: bool,
    ) -> Result<(Cursor, Vec<Conversation>)> {
        let inbox = (list.scope.tenant, list.scope.user.cloned());
        let is_by_activity = list.order.key == SortKey::LastMessageAt && !list.order.ascending;
        if is_by_activity && self.large_inboxes().get(&inbox).is_some() {
            for entries in RECENT_ENTRIES.into_iter().filter(|entries| *entries > places.end) {
                let found = self.find_page(list, Some(entries), places.clone(), with_text).await?;
                if found.items.len() == places.len() {
                    return Ok((found.cursor, found.items));
                }
            }
        }
        let found = self.find_page(list, None, places, with_text).await?;
        if found.is_large {
            self.large_inboxes().insert(inbox, ());
        }
        Ok((found.cursor, found.items))
    }

    /// The keys of the conversations at `places`.
    pub async fn conversation_keys(&mut self, list: ListQuery<'_>, places: Range<usize>) -> Result<Vec<ListKey>> {
        self.all(self.ordered(list, None, places), |row| Ok(ListKey { time: row.get()?, id: row.get()? })).await
    }

    /// One statement, which needs no transaction to be one snapshot.
    async fn find_page(
        &mut self,
        list: ListQuery<'_>,
        recent: Option<usize>,
        places: Range<usize>,
        with_text: bool,
    ) -> Result<Found> {
        let owned = if list.scope.user.is_some() { "members WHERE user_id = $2 AND" } else { "conversations WHERE" };
        let is_large = match recent {
            Some(_) => "TRUE".into(),
            None => format!("(SELECT TRUE FROM {owned} tenant = $1 LIMIT 1 OFFSET {LARGE_INBOX})"),
        };
        let columns = columns(self.dialect(), with_text);
        let joins = joins(self.dialect());
        let query = self.ordered(list, recent, places).wrap(|page| {
            format!(
                "SELECT h.position, h.tag, {is_large}, v.id, {columns}
                 FROM heads h LEFT JOIN ({page}) v ON TRUE {joins} WHERE h.tenant = $1"
            )
        });
        let view = View { user: list.scope.user, with_text };
        let rows = self.rows(query).await?;
        let mut found = Found { cursor: Cursor::default(), items: Vec::with_capacity(rows.len()), is_large: false };
        for mut row in rows {
            (found.cursor, found.is_large) = (read_cursor(&mut row)?, row.nullable()?.unwrap_or(false));
            if row.nullable::<ConversationId>()?.is_some() {
                found.items.push(read_conversation(&mut row, self, view)?);
            }
        }
        found.items.sort_by(|one, other| {
            let order = list.order.key_of(one).cmp(&list.order.key_of(other));
            if list.order.ascending { order } else { order.reverse() }
        });
        Ok(found)
    }

    fn ordered(&self, list: ListQuery, recent: Option<usize>, places: Range<usize>) -> Sql {
        let ListQuery { scope, filter, order, after } = list;
        let time = order.column();
        let (beyond, direction) = if order.ascending { (">", "ASC") } else { ("<", "DESC") };
        let mut query = self.filtered_among(recent, &format!("{time}, c.id"), scope, filter);
        if let Some(after) = after {
            let key = [query.argument(after.time), query.argument(after.id)].join(", ");
            query.push(format!("AND ({time}, c.id) {beyond} ({key})"));
        }
        let limit = query.argument(places.len());
        let offset = query.argument(places.start);
        query.push(format!("ORDER BY {time} {direction}, c.id {direction} LIMIT {limit} OFFSET {offset}"));
        query
    }
}
