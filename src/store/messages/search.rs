use super::{MESSAGE, signatures::LONG};
use crate::{
    model::{ConversationId, Message, Result, Seq, UserId},
    search::{LONG_PROBES, Needle, Signer},
    store::{
        Db,
        db::{Sql, Value, sql, values},
    },
};
use serde::{Deserialize, Serialize};
use std::cmp::Reverse;

/// A message that may match. Hits compare in the order they were sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Hit {
    created_at: i64,
    conversation: ConversationId,
    seq: Seq,
}

impl Hit {
    pub fn of(message: &Message) -> Self {
        Self { created_at: message.created_at.0, conversation: message.conversation_id, seq: message.seq }
    }
}

pub struct SearchFilter<'a> {
    pub conversations: &'a [ConversationId],
    /// `None` matches every message.
    pub needle: Option<&'a Needle>,
    pub sent: Option<Sent<'a>>,
}

#[derive(Clone, Copy)]
pub enum Sent<'a> {
    By(&'a UserId),
    NotBy(&'a UserId),
}

impl Db {
    /// The newest `limit` messages before `before` that their signatures do not rule out. A long signature costs
    /// a lookup, so those are only consulted if matches `are_rare`.
    pub async fn search_hits(
        &mut self,
        filter: &SearchFilter<'_>,
        before: Option<Hit>,
        limit: usize,
        are_rare: bool,
    ) -> Result<Vec<Hit>> {
        let mut hits = Vec::new();
        // Each run gives up to `limit` rows, and only the newest are worth their memory.
        for conversations in filter.conversations.chunks(self.dialect().rows_per_run()) {
            let query = self.select_hits(&SearchFilter { conversations, ..*filter }, before, limit, are_rare);
            hits.extend(
                self.all(query, |row| Ok(Hit { created_at: row.get()?, conversation: row.get()?, seq: row.get()? }))
                    .await?,
            );
            if hits.len() / 2 > limit {
                keep_newest(&mut hits, limit);
            }
        }
        keep_newest(&mut hits, limit);
        Ok(hits)
    }

    fn select_hits(&self, filter: &SearchFilter, before: Option<Hit>, limit: usize, are_rare: bool) -> Sql {
        let mut query = self.candidates("msg.created_at, msg.conversation_id, msg.seq", filter);
        if let Some(Hit { created_at, conversation, seq }) = before {
            let key = [query.argument(created_at), query.argument(conversation), query.argument(seq)].join(", ");
            query.push(format!("AND (msg.created_at, msg.conversation_id, msg.seq) < ({key})"));
        }
        if are_rare {
            let has = |index| format!("get_bit(long_signature, v.bit{index} % (8 * length(long_signature))) = 1");
            query.push(format!(
                "AND (msg.scheme <> $1 + {LONG} OR v.bit0 IS NULL OR (SELECT {} FROM {}))",
                (0..LONG_PROBES).map(has).collect::<Vec<_>>().join(" AND "),
                self.dialect().row_of_message()
            ));
        }
        let most = query.argument(limit);
        query.push(format!("ORDER BY msg.created_at DESC, msg.conversation_id DESC, msg.seq DESC LIMIT {most}"));
        query
    }

    pub async fn count_hits(&mut self, filter: &SearchFilter<'_>) -> Result<usize> {
        let query = self.candidates("count(*)", filter);
        Ok(self.all(query, |row| row.get::<i64>()).await?.iter().sum::<i64>() as usize)
    }

    fn candidates(&self, columns: &str, filter: &SearchFilter) -> Sql {
        let select = format!(
            "SELECT {columns} FROM v CROSS JOIN messages msg
             WHERE msg.conversation_id = v.id AND (
                 (msg.sig0 & v.sig0) = v.sig0 AND (msg.sig1 & v.sig1) = v.sig1 AND
                 (msg.sig2 & v.sig2) = v.sig2 AND (msg.sig3 & v.sig3) = v.sig3 OR msg.scheme NOT IN ($1, $1 + {LONG}))
               AND msg.scheme {}",
            if filter.needle.is_some() { "> 0" } else { "<> 0" }
        );
        let mut query = sql(select, values![Signer::scheme(self.keys())]);
        match filter.sent {
            Some(Sent::By(user)) => query.and("msg.sender_id =", Some(user)),
            Some(Sent::NotBy(user)) => query.and("msg.sender_id <>", Some(user)),
            None => {}
        }
        let wanted = filter.conversations.iter().map(|&id| {
            let probe = filter.needle.map(|needle| Signer::new(self.keys(), id).needle(needle)).unwrap_or_default();
            let long = (0..LONG_PROBES).map(move |index| probe.long.map(|bits| bits[index]).into());
            values![id].into_iter().chain(probe.short.map(Value::from)).chain(long)
        });
        let bits: String = (0..LONG_PROBES).map(|index| format!(", bit{index}")).collect();
        query.over(format!("id, sig0, sig1, sig2, sig3{bits}"), wanted)
    }

    /// The messages behind `hits`, newest first.
    pub async fn open_hits(&mut self, hits: &[Hit]) -> Result<Vec<Message>> {
        let select = format!(
            "SELECT {} FROM v CROSS JOIN messages msg WHERE msg.conversation_id = v.id AND msg.seq = v.seq",
            *MESSAGE
        );
        let query = sql(select, []).over("id, seq", hits.iter().map(|hit| values![hit.conversation, hit.seq]));
        let mut messages = self.open_messages(query).await?;
        messages.sort_unstable_by_key(|message| Reverse(Hit::of(message)));
        Ok(messages)
    }
}

fn keep_newest(hits: &mut Vec<Hit>, limit: usize) {
    hits.sort_unstable_by_key(|hit| Reverse(*hit));
    hits.truncate(limit);
}
