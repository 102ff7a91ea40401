//! Folds [`Recount`]s into the members' rows. A recount records that an old message of a large group began or ceased to
//! count as unread, which moves the `seen` of every member who has read or sent it. Readers add it themselves (see
//! `SEEN` in `conversations/members.rs`) until a timer has settled it here.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{ConversationId, Result, Seq, TenantKey, Timestamp, UserId, has_seen, state::Recount},
    store::{
        Db,
        db::{Dialect, Row, Sql, Value, sql, values},
        messages::{read_sender, sender_value},
    },
};

/// The columns that [`recount_values`] fills.
pub(in crate::store) const RECOUNT: &str = "conversation_id, number, seq, sender_id, change";

pub(in crate::store) fn recount_values(recount: &Recount) -> [Value; 5] {
    values![recount.conversation, recount.number, recount.seq, sender_value(recount.sender.as_ref()), recount.change]
}

/// The columns of a member's row that unread counts come from.
#[derive(Clone, Copy)]
pub(in crate::store) struct MemberCounts {
    /// How many of the conversation's counted messages the member has read or sent.
    pub seen: i64,
    pub mentions: i64,
    /// The number of the last recount that `seen` includes.
    pub recounted: i64,
}

/// What settling reads of a member.
struct MemberToSettle {
    joined_at: Timestamp,
    user: UserId,
    read_seq: Seq,
    counts: MemberCounts,
}

impl MemberToSettle {
    /// Returns the member's counts with `recounts` applied, or `None` if that leaves `seen` as it is.
    ///
    /// `HAS_SEEN` in `conversations/members.rs` is [`has_seen`] in SQL. It is not used here, where it would cost a
    /// lookup for each pair of a member and a recount.
    fn settled_counts(&self, recounts: &[Recount]) -> Option<MemberCounts> {
        let MemberCounts { seen, mentions, recounted } = self.counts;
        let change: i64 = recounts
            .iter()
            .filter(|recount| recount.number > recounted)
            .filter(|recount| has_seen(&self.user, self.read_seq, recount.seq, recount.sender.as_ref()))
            .map(|recount| recount.change)
            .sum();
        if change == 0 {
            return None;
        }
        Some(MemberCounts { seen: seen + change, mentions, recounted: recounts.last()?.number })
    }
}

/// Returns the statement that stores these members' counts, or `None` if there are no members.
pub(in crate::store) fn update_counts<'a>(
    tenant: TenantKey,
    dialect: Dialect,
    members: impl Iterator<Item = (&'a UserId, ConversationId, MemberCounts)>,
) -> Option<Sql> {
    let mut members = members.peekable();
    members.peek()?;

    let or_fail = dialect.or_fail();
    let update = format!(
        "UPDATE {or_fail} members SET seen = v.seen, mentions = v.mentions, recounted = v.recounted
         FROM v
         WHERE members.user_id = v.user_id AND members.tenant = v.tenant
             AND members.conversation_id = v.conversation_id"
    );
    let rows =
        members.map(|(user, id, counts)| values![user, id, tenant, counts.seen, counts.mentions, counts.recounted]);
    Some(sql(update, []).over("user_id, conversation_id, tenant, seen, mentions, recounted", rows))
}

impl Db {
    /// Finds the next conversation after `after` that has recounts, and returns its tenant and the first `limit`.
    pub async fn next_recounts(
        &mut self,
        after: Option<ConversationId>,
        limit: usize,
    ) -> Result<Option<(TenantKey, Vec<Recount>)>> {
        let select = format!(
            "SELECT tenant, {RECOUNT} FROM recounts
             WHERE conversation_id =
                 (SELECT conversation_id FROM recounts WHERE conversation_id > $1 ORDER BY conversation_id LIMIT 1)
             ORDER BY number LIMIT $2"
        );
        let query = sql(select, values![after.map_or(uuid::Uuid::nil(), |id| id.0), limit]);
        let rows = self.all(query, |row| Ok((row.get::<TenantKey>()?, read_recount(row)?))).await?;

        let Some(&(tenant, _)) = rows.first() else { return Ok(None) };
        let recounts = rows.into_iter().map(|(_, recount)| recount).collect();
        Ok(Some((tenant, recounts)))
    }

    /// Applies one conversation's `recounts` to its next `limit` members, and returns when the last of those joined.
    /// Past the last member it deletes the recounts, and returns `None`. No count that anyone reads changes by this.
    pub async fn settle_recounts(
        &mut self,
        tenant: TenantKey,
        recounts: &[Recount],
        joined_after: Timestamp,
        limit: usize,
    ) -> Result<Option<Timestamp>> {
        let Some(&Recount { conversation, number: last_number, .. }) = recounts.last() else { return Ok(None) };
        self.lock_head(tenant).await?;

        let select = "SELECT joined_at, user_id, read_seq, seen, mentions, recounted FROM members
            WHERE conversation_id = $1 AND joined_at > $2
            ORDER BY joined_at LIMIT $3";
        let members = self.all(sql(select, values![conversation, joined_after, limit]), read_member_to_settle).await?;
        let changed =
            members.iter().filter_map(|member| Some((&member.user, conversation, member.settled_counts(recounts)?)));
        if let Some(update) = update_counts(tenant, self.dialect(), changed) {
            self.execute(update).await?;
        }

        let is_last_page = members.len() < limit;
        if is_last_page {
            let delete = "DELETE FROM recounts WHERE conversation_id = $1 AND number <= $2";
            self.execute(sql(delete, values![conversation, last_number])).await?;
        }
        self.commit().await?;
        Ok(if is_last_page { None } else { members.last().map(|member| member.joined_at) })
    }
}

fn read_recount(row: &mut Row) -> Result<Recount> {
    Ok(Recount {
        conversation: row.get()?,
        number: row.get()?,
        seq: row.get()?,
        sender: read_sender(row)?,
        change: row.get()?,
    })
}

fn read_member_to_settle(row: &mut Row) -> Result<MemberToSettle> {
    Ok(MemberToSettle {
        joined_at: row.get()?,
        user: row.get()?,
        read_seq: row.get()?,
        counts: MemberCounts { seen: row.get()?, mentions: row.get()?, recounted: row.get()? },
    })
}
