//! Moving members' counts after the fact. See [`Recount`].

use crate::{
    model::{ConversationId, Result, Seq, TenantKey, Timestamp, UserId, state::Recount},
    store::{
        Db,
        db::{Dialect, Row, Sql, Value, sql, values},
        messages::{read_sender, sender_value},
    },
};

pub(in crate::store) const RECOUNT: &str = "conversation_id, number, seq, sender_id, change";

pub(in crate::store) fn recount_values(recount: &Recount) -> [Value; 5] {
    values![recount.conversation, recount.number, recount.seq, sender_value(recount.sender.as_ref()), recount.change]
}

/// Sets each member's `seen`, `mentions` and `recounted`. `None` without any.
pub(in crate::store) fn update_counts<'a>(
    tenant: TenantKey,
    dialect: Dialect,
    members: impl Iterator<Item = (&'a UserId, ConversationId, [i64; 3])>,
) -> Option<Sql> {
    let mut members = members.peekable();
    members.peek()?;
    let update = format!(
        "UPDATE {} members SET seen = v.seen, mentions = v.mentions, recounted = v.recounted FROM v
        WHERE members.user_id = v.user_id AND members.tenant = v.tenant AND members.conversation_id = v.conversation_id",
        dialect.or_fail()
    );
    let rows =
        members.map(|(user, id, [seen, mentions, recounted])| values![user, id, tenant, seen, mentions, recounted]);
    Some(sql(update, []).over("user_id, conversation_id, tenant, seen, mentions, recounted", rows))
}

impl Db {
    /// The first `limit` recounts of the next conversation that has any, and its tenant.
    pub async fn next_recounts(
        &mut self,
        after: Option<ConversationId>,
        limit: usize,
    ) -> Result<Option<(TenantKey, Vec<Recount>)>> {
        let select = format!(
            "SELECT tenant, {RECOUNT} FROM recounts WHERE conversation_id =
                (SELECT conversation_id FROM recounts WHERE conversation_id > $1 ORDER BY conversation_id LIMIT 1)
            ORDER BY number LIMIT $2"
        );
        let read = |row: &mut Row| {
            let (tenant, conversation, number, seq): (TenantKey, _, _, _) =
                (row.get()?, row.get()?, row.get()?, row.get()?);
            Ok((tenant, Recount { conversation, number, seq, sender: read_sender(row)?, change: row.get()? }))
        };
        let rows = self.all(sql(select, values![after.map_or(uuid::Uuid::nil(), |id| id.0), limit]), read).await?;
        let (tenants, recounts): (Vec<_>, _) = rows.into_iter().unzip();
        Ok(tenants.first().map(|&tenant| (tenant, recounts)))
    }

    /// Applies one conversation's `recounts` to its next `limit` members, and gives when the last of those joined.
    /// Past the last member it deletes them, and gives `None`. No count that anyone reads changes by this.
    pub async fn settle_recounts(
        &mut self,
        tenant: TenantKey,
        recounts: &[Recount],
        joined_after: Timestamp,
        limit: usize,
    ) -> Result<Option<Timestamp>> {
        let Some(&Recount { conversation, number: last, .. }) = recounts.last() else { return Ok(None) };
        self.lock_head(tenant).await?;
        let select = "SELECT joined_at, user_id, read_seq, seen, mentions, recounted FROM members
            WHERE conversation_id = $1 AND joined_at > $2 ORDER BY joined_at LIMIT $3";
        let mut rows = self.rows(sql(select, values![conversation, joined_after, limit])).await?;
        let mut moved = Vec::new();
        let mut next = None;
        for row in &mut rows {
            next = Some(row.get()?);
            let (user, read_seq): (UserId, Seq) = (row.get()?, row.get()?);
            let [seen, mentions, recounted]: [i64; 3] = [row.get()?, row.get()?, row.get()?];
            // The rule of `SEEN`. In SQL it would be a lookup for each pair of a member and a recount.
            let is_due =
                |it: &&Recount| it.number > recounted && (it.seq <= read_seq || it.sender.as_ref() == Some(&user));
            let change: i64 = recounts.iter().filter(is_due).map(|it| it.change).sum();
            moved.extend((change != 0).then_some((user, [seen + change, mentions, last])));
        }
        let moved = moved.iter().map(|(user, counts)| (user, conversation, *counts));
        if let Some(update) = update_counts(tenant, self.dialect(), moved) {
            self.execute(update).await?;
        }
        if rows.len() < limit {
            next = None;
            let delete = "DELETE FROM recounts WHERE conversation_id = $1 AND number <= $2";
            self.execute(sql(delete, values![conversation, last])).await?;
        }
        self.commit().await.map(|()| next)
    }
}
