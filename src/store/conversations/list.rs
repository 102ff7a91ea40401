//! Lists conversations in order, a page at a time. No index orders them by activity, since every send would then cost a
//! write for each member. So each call sorts the caller's conversations, and a very large inbox first tries those that
//! the end of the log names.

use super::{ConversationFilter, Scope, View, columns, joins, read_conversation};
use crate::{
    model::{Conversation, ConversationId, Cursor, Result, named::named_enum},
    store::{Db, db::Sql, log::read_cursor},
};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// An inbox with more conversations than this is large: sorting them all takes milliseconds.
const LARGE_INBOX: usize = 1000;
/// How many of the log's last entries are searched for a large inbox's page, at the first try and at the second.
const RECENT_ENTRIES: [usize; 2] = [128, 2048];

named_enum!(SortKey { LastMessageAt = "lastMessageAt", CreatedAt = "createdAt" });
named_enum!(SortOrder { Descending = "desc", Ascending = "asc" });

#[derive(Clone, Copy, Default)]
pub struct ConversationOrder {
    pub key: SortKey,
    pub ascending: bool,
}

/// A conversation's place in an order: the time that it is sorted by, and its id to break ties.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ListKey {
    time: i64,
    pub id: ConversationId,
}

impl ConversationOrder {
    pub fn new(key: Option<SortKey>, order: Option<SortOrder>) -> Self {
        Self { key: key.unwrap_or_default(), ascending: order == Some(SortOrder::Ascending) }
    }

    /// Returns a short name that tells the four orders apart.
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

/// Says which conversations to list, in which order, and after which one to start.
#[derive(Clone, Copy)]
pub struct ListQuery<'a> {
    pub scope: Scope<'a>,
    pub filter: &'a ConversationFilter,
    pub order: ConversationOrder,
    pub after: Option<ListKey>,
}

/// A page, with what the same statement learned besides: the end of the log, and the size of the inbox.
struct FoundPage {
    cursor: Cursor,
    items: Vec<Conversation>,
    /// Whether the inbox has more than [`LARGE_INBOX`] conversations.
    is_large: bool,
}

impl Db {
    /// Returns the conversations at the indexes `places` of the list, and the end of the log at that very moment.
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
                let page = self.find_page(list, Some(entries), places.clone(), with_text).await?;
                // If the recently active conversations fill the page, no other can belong on it.
                if page.items.len() == places.len() {
                    return Ok((page.cursor, page.items));
                }
            }
        }

        let page = self.find_page(list, None, places, with_text).await?;
        if page.is_large {
            self.large_inboxes().insert(inbox, ());
        }
        Ok((page.cursor, page.items))
    }

    /// Returns the keys of the conversations at the indexes `places` of the list.
    pub async fn conversation_keys(&mut self, list: ListQuery<'_>, places: Range<usize>) -> Result<Vec<ListKey>> {
        self.all(self.ordered(list, None, places), |row| Ok(ListKey { time: row.get()?, id: row.get()? })).await
    }

    /// Reads a page and the log's head in one statement, which needs no transaction to be one snapshot. With `recent`,
    /// it looks only among the conversations that became active during so many last entries of the log.
    async fn find_page(
        &mut self,
        list: ListQuery<'_>,
        recent: Option<usize>,
        places: Range<usize>,
        with_text: bool,
    ) -> Result<FoundPage> {
        let inbox_rows =
            if list.scope.user.is_some() { "members WHERE user_id = $2 AND" } else { "conversations WHERE" };
        let is_large = match recent {
            Some(_) => "TRUE".into(),
            None => format!("(SELECT TRUE FROM {inbox_rows} tenant = $1 LIMIT 1 OFFSET {LARGE_INBOX})"),
        };
        let columns = columns(self.dialect(), with_text);
        let joins = joins(self.dialect());
        // The join starts from the head, so that even an empty page gives one row with the cursor.
        let query = self.ordered(list, recent, places).wrap(|keys| {
            format!(
                "SELECT h.position, h.tag, {is_large}, v.id, {columns}
                 FROM heads h LEFT JOIN ({keys}) v ON TRUE {joins}
                 WHERE h.tenant = $1"
            )
        });
        let rows = self.rows(query).await?;

        let view = View { user: list.scope.user, with_text };
        let mut page = FoundPage { cursor: Cursor::default(), items: Vec::with_capacity(rows.len()), is_large: false };
        for mut row in rows {
            page.cursor = read_cursor(&mut row)?;
            page.is_large = row.nullable()?.unwrap_or(false);
            if row.nullable::<ConversationId>()?.is_some() {
                page.items.push(read_conversation(&mut row, self, view)?);
            }
        }

        // The joins need not keep the order of the keys.
        page.items.sort_by(|left, right| {
            let order = list.order.key_of(left).cmp(&list.order.key_of(right));
            if list.order.ascending { order } else { order.reverse() }
        });
        Ok(page)
    }

    /// Returns the query for the [`ListKey`]s at `places`.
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
