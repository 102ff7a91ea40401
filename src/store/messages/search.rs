//! Finds the messages that may match a search. Their text is encrypted, so the database can only compare signatures,
//! which are bit sets made from the runs of letters in a text. A message whose signature has every bit of the search
//! text's is a [`SearchHit`], and the caller opens it to check for a real match.
//!
//! In the SQL, `v` has a row for each conversation, with the search text's signature under that conversation's key.

use super::{MESSAGE, signatures::LONG};
use crate::{
    model::{ConversationId, Message, Result, Seq, UserId},
    search::{LONG_PROBES, SearchSigner, SearchTerm},
    store::{
        Db,
        db::{Row, Sql, Value, sql, values},
    },
};
use serde::{Deserialize, Serialize};
use std::cmp::Reverse;

/// A message that may match. Hits compare in the order they were sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SearchHit {
    created_at: i64,
    conversation: ConversationId,
    seq: Seq,
}

impl SearchHit {
    pub fn of(message: &Message) -> Self {
        Self { created_at: message.created_at.0, conversation: message.conversation_id, seq: message.seq }
    }
}

/// Says which messages are searched, and for what.
pub struct SearchFilter<'a> {
    pub conversations: &'a [ConversationId],
    /// The text to search for. With `None`, every message matches.
    pub term: Option<&'a SearchTerm>,
    pub sent: Option<SenderFilter<'a>>,
}

/// Narrows a search by the sender.
#[derive(Clone, Copy)]
pub enum SenderFilter<'a> {
    By(&'a UserId),
    NotBy(&'a UserId),
}

impl Db {
    /// Returns the newest `limit` messages before `before` that their signatures do not rule out. A long text has a
    /// second, longer signature. That costs a lookup, so it is consulted only if matches `are_rare`.
    pub async fn search_hits(
        &mut self,
        filter: &SearchFilter<'_>,
        before: Option<SearchHit>,
        limit: usize,
        are_rare: bool,
    ) -> Result<Vec<SearchHit>> {
        let mut hits = Vec::new();
        // Each run of the query returns up to `limit` rows, and only the newest of all are worth their memory.
        for conversations in filter.conversations.chunks(self.dialect().rows_per_run()) {
            let query = self.select_hits(&SearchFilter { conversations, ..*filter }, before, limit, are_rare);
            hits.extend(self.all(query, read_hit).await?);
            if hits.len() / 2 > limit {
                keep_newest(&mut hits, limit);
            }
        }
        keep_newest(&mut hits, limit);
        Ok(hits)
    }

    fn select_hits(&self, filter: &SearchFilter, before: Option<SearchHit>, limit: usize, are_rare: bool) -> Sql {
        let mut query = self.candidates("msg.created_at, msg.conversation_id, msg.seq", filter);
        if let Some(SearchHit { created_at, conversation, seq }) = before {
            let key = [query.argument(created_at), query.argument(conversation), query.argument(seq)].join(", ");
            query.push(format!("AND (msg.created_at, msg.conversation_id, msg.seq) < ({key})"));
        }
        if are_rare {
            let has_bit = |index| format!("get_bit(long_signature, v.bit{index} % (8 * length(long_signature))) = 1");
            let has_all_bits = (0..LONG_PROBES).map(has_bit).collect::<Vec<_>>().join(" AND ");
            let row = self.dialect().row_of_message();
            // The row is read only if both the message and the search text have a long signature.
            query.push(format!(
                "AND (msg.scheme <> $1 + {LONG} OR v.bit0 IS NULL OR (SELECT {has_all_bits} FROM {row}))"
            ));
        }
        query.order_by("msg.created_at DESC, msg.conversation_id DESC, msg.seq DESC", limit);
        query
    }

    /// Counts the messages that their short signatures do not rule out.
    pub async fn count_hits(&mut self, filter: &SearchFilter<'_>) -> Result<usize> {
        let query = self.candidates("count(*)", filter);
        // SQLite may run the query several times, on a part of the conversations each.
        let counts = self.all(query, |row| row.get::<i64>()).await?;
        Ok(counts.iter().sum::<i64>() as usize)
    }

    /// Returns a query for `columns` of the messages that their short signatures do not rule out.
    ///
    /// A message's `scheme` names the key and the folding of letters behind its signature, and `$1` is the current one.
    /// A signature of another scheme cannot be compared, so its message always passes. A deleted message (0) never
    /// does, and one that is being streamed (-1) passes only if there is no text to search for.
    fn candidates(&self, columns: &str, filter: &SearchFilter) -> Sql {
        let is_searchable = if filter.term.is_some() { "msg.scheme > 0" } else { "msg.scheme <> 0" };
        let select = format!(
            "SELECT {columns} FROM v CROSS JOIN messages msg
             WHERE msg.conversation_id = v.id
                 AND (
                     (msg.sig0 & v.sig0) = v.sig0 AND (msg.sig1 & v.sig1) = v.sig1
                         AND (msg.sig2 & v.sig2) = v.sig2 AND (msg.sig3 & v.sig3) = v.sig3
                     OR msg.scheme NOT IN ($1, $1 + {LONG}))
                 AND {is_searchable}"
        );
        let mut query = sql(select, values![SearchSigner::scheme(self.keys())]);
        match filter.sent {
            Some(SenderFilter::By(user)) => query.and("msg.sender_id =", Some(user)),
            Some(SenderFilter::NotBy(user)) => query.and("msg.sender_id <>", Some(user)),
            None => {}
        }

        let rows = filter.conversations.iter().map(|&id| {
            let probe = filter.term.map(|term| SearchSigner::new(self.keys(), id).probe(term)).unwrap_or_default();
            let long = (0..LONG_PROBES).map(move |index| probe.long.map(|bits| bits[index]).into());
            values![id].into_iter().chain(probe.short.map(Value::from)).chain(long)
        });
        let bit_columns: String = (0..LONG_PROBES).map(|index| format!(", bit{index}")).collect();
        query.over(format!("id, sig0, sig1, sig2, sig3{bit_columns}"), rows)
    }

    /// Returns the messages behind `hits`, the newest first.
    pub async fn open_hits(&mut self, hits: &[SearchHit]) -> Result<Vec<Message>> {
        let select = format!(
            "SELECT {} FROM v CROSS JOIN messages msg WHERE msg.conversation_id = v.id AND msg.seq = v.seq",
            *MESSAGE
        );
        let query = sql(select, []).over("id, seq", hits.iter().map(|hit| values![hit.conversation, hit.seq]));
        let mut messages = self.open_messages(query).await?;
        messages.sort_unstable_by_key(|message| Reverse(SearchHit::of(message)));
        Ok(messages)
    }
}

fn read_hit(row: &mut Row) -> Result<SearchHit> {
    Ok(SearchHit { created_at: row.get()?, conversation: row.get()?, seq: row.get()? })
}

fn keep_newest(hits: &mut Vec<SearchHit>, limit: usize) {
    hits.sort_unstable_by_key(|hit| Reverse(*hit));
    hits.truncate(limit);
}
