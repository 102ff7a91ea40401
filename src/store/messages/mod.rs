//! The queries that read messages: a conversation's history, replies, pins and messages by id. How a message is laid
//! out in its row is in `row`, whose names the rest of the store imports from here.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. A deleted message keeps its row,
//! with a `scheme` of 0.

pub(super) mod attachments;
pub(super) mod reactions;
mod row;
pub(super) mod sealed_text;
pub(super) mod search;
pub(super) mod signatures;
pub(super) mod upload_usage;

pub(super) use self::row::{
    CHANGING, FIXED, MESSAGE, MESSAGE_NAMES, MESSAGE_WITHOUT_TEXT, NO_TEXT, SENT, SENT_COLUMNS, TEXT, changing_values,
    extras_value, fixed_values, read_attachment_ids, read_message, read_sender, sender_value, sent_values,
};

use self::signatures::STREAMING;
use super::{
    Db,
    db::{Sql, sql, values},
    unless_damaged,
};
use crate::model::{ConversationId, Message, MessageId, Result, Seq, Timestamp};
use std::time::Duration;

/// A part of a conversation's history, which excludes the given `seq`.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub enum HistoryRange {
    /// The earlier messages, the newest first.
    Before(Seq),
    /// The later messages, the oldest first.
    After(Seq),
}

impl Db {
    /// Returns up to `limit` messages of `range`, including deleted ones.
    pub async fn history(
        &mut self,
        conversation: ConversationId,
        range: HistoryRange,
        limit: usize,
    ) -> Result<Vec<Message>> {
        let (seq, condition_and_order) = match range {
            HistoryRange::Before(seq) => (seq, "seq < $2 ORDER BY seq DESC"),
            HistoryRange::After(seq) => (seq, "seq > $2 ORDER BY seq"),
        };
        let select = format!(
            "SELECT {} FROM messages msg
             WHERE conversation_id = $1 AND {condition_and_order} LIMIT $3",
            *MESSAGE
        );
        self.open_messages(sql(select, values![conversation, seq, limit])).await
    }

    /// Returns up to `limit` replies to `parent` that are not deleted, the oldest first.
    pub async fn replies(&mut self, parent: MessageId, after: Seq, limit: usize) -> Result<Vec<Message>> {
        let select = format!(
            "SELECT {} FROM messages msg
             WHERE reply_to = $1 AND seq > $2 AND scheme <> 0
             ORDER BY seq LIMIT $3",
            *MESSAGE
        );
        self.open_messages(sql(select, values![parent, after, limit])).await
    }

    /// Returns the conversation's pinned messages, in no order.
    pub async fn pinned_messages(&mut self, conversation: ConversationId) -> Result<Vec<Message>> {
        let join_messages = self.dialect().cross_lookup("messages msg", "msg.id = pin.message_id");
        let select = format!("SELECT {} FROM pins pin {join_messages} WHERE pin.conversation_id = $1", *MESSAGE);
        self.open_messages(sql(select, values![conversation])).await
    }

    /// Returns up to `limit` streamed messages whose last piece [has aged](Timestamp::has_aged) by `timeout`, each with
    /// its tenant's id.
    pub async fn quiet_streams(&mut self, timeout: Duration, limit: usize) -> Result<Vec<(String, MessageId)>> {
        let select = format!(
            "SELECT t.id, msg.id
             FROM messages msg CROSS JOIN conversations c CROSS JOIN tenants t
             WHERE msg.scheme = {STREAMING} AND msg.appended_at NOT BETWEEN $1 AND $2
                 AND c.id = msg.conversation_id AND t.tenant = c.tenant
             LIMIT $3"
        );
        let fresh = Timestamp::now().unaged_range(timeout);
        let query = sql(select, values![*fresh.start(), *fresh.end(), limit]);
        self.all(query, |row| Ok((row.get()?, row.get()?))).await
    }

    /// Returns the messages at the indexes `places`, counting from the newest and skipping deleted ones.
    pub async fn live_messages(
        &mut self,
        conversation: ConversationId,
        places: std::ops::Range<usize>,
    ) -> Result<Vec<Message>> {
        let select = format!(
            "SELECT {} FROM messages msg
             WHERE conversation_id = $1 AND scheme <> 0
             ORDER BY seq DESC LIMIT $2 OFFSET $3",
            *MESSAGE
        );
        self.open_messages(sql(select, values![conversation, places.len(), places.start])).await
    }

    /// Returns those of `ids` that exist in any tenant, in no order.
    pub async fn messages(&mut self, ids: &[MessageId]) -> Result<Vec<Message>> {
        self.open_messages(select_by_ids(ids)).await
    }

    /// Does the same as [`Self::messages`], but skips those that are damaged.
    pub async fn intact_messages(&mut self, ids: &[MessageId]) -> Result<Vec<Message>> {
        let mut messages = Vec::new();
        for mut row in self.rows(select_by_ids(ids)).await? {
            let id: MessageId = row.peek()?;
            if let Some(message) = unless_damaged("message", id, read_message(&mut row, self))? {
                messages.push(message);
            }
        }
        Ok(messages)
    }

    /// Runs a query for the columns of [`MESSAGE`], and decrypts its messages.
    pub(in crate::store) async fn open_messages(&mut self, query: Sql) -> Result<Vec<Message>> {
        self.rows(query).await?.into_iter().map(|mut row| read_message(&mut row, self)).collect()
    }
}

fn select_by_ids(ids: &[MessageId]) -> Sql {
    let select = format!("SELECT {} FROM v CROSS JOIN messages msg WHERE msg.id = v.id", *MESSAGE);
    sql(select, []).over("id", ids.iter().map(|&id| values![id]))
}
