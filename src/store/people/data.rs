//! Finds and removes what a user has left behind, for exporting or erasing their data. Messages have no index by
//! sender, so they are found by searching each conversation that the user has ever been in or written to.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{ConversationId, MessageId, Result, Seq, TenantKey, UserId},
    store::{
        Db,
        db::{sql, values},
    },
};

/// A part of one conversation's history, which excludes `after` and includes `until`. A caller cuts it down until it is
/// small enough to be searched in one query.
#[derive(Clone, Copy)]
pub struct HistorySpan {
    pub conversation: ConversationId,
    pub after: Seq,
    pub until: Seq,
}

impl Db {
    /// Returns the next `limit` conversations that the user is or was in, in the order of their ids, each as its whole
    /// history.
    pub async fn conversations_ever(
        &mut self,
        tenant: TenantKey,
        user: &UserId,
        after: Option<ConversationId>,
        limit: usize,
    ) -> Result<Vec<HistorySpan>> {
        // Each table is cut to a page of its own first, so that neither is read in full.
        let page_of = |table| {
            format!(
                "SELECT * FROM (
                     SELECT conversation_id FROM {table}
                     WHERE user_id = $2 AND tenant = $1 AND conversation_id > $3
                     ORDER BY conversation_id LIMIT $4
                 ) {table}_page"
            )
        };
        let present = page_of("members");
        let past = page_of("past_members");
        let select = format!(
            "SELECT c.id, c.last_seq
             FROM ({present} UNION {past}) ever CROSS JOIN conversations c
             WHERE c.id = ever.conversation_id
             ORDER BY 1 LIMIT $4"
        );
        let query = sql(select, values![tenant, user, after.map_or(uuid::Uuid::nil(), |id| id.0), limit]);
        self.all(query, |row| Ok(HistorySpan { conversation: row.get()?, after: Seq(0), until: row.get()? })).await
    }

    /// Returns the sender's messages that are not deleted, in the order of `stretches` and the oldest first in each.
    pub async fn messages_by(&mut self, sender: &UserId, stretches: &[HistorySpan]) -> Result<Vec<MessageId>> {
        // A `scheme` of 0 marks a deleted message. `|| ''` keeps the planner from an index that has the sender.
        let is_wanted = "msg.conversation_id = v.id AND msg.seq > v.low AND msg.seq <= v.high
            AND msg.scheme <> 0 AND msg.sender_id || '' = $1";
        let join_messages = self.dialect().cross_lookup("messages msg", is_wanted);
        let select = format!("SELECT msg.id FROM v {join_messages} ORDER BY v.number, msg.seq");
        let rows = stretches
            .iter()
            .enumerate()
            .map(|(number, stretch)| values![number, stretch.conversation, stretch.after, stretch.until]);
        self.all(sql(select, values![sender]).over("number, id, low, high", rows), |row| row.get()).await
    }

    /// Removes or blanks those of the user's rows that no event is about, in the caller's transaction, which must hold
    /// the tenant's write lock.
    pub async fn drop_user_rows(&mut self, tenant: TenantKey, user: &UserId) -> Result<()> {
        let statements = [
            "UPDATE attachments SET expires_at = 0 WHERE uploader_id = $2 AND tenant = $1 AND expires_at IS NOT NULL",
            "DELETE FROM upload_days WHERE tenant = $1 AND uploader_id = $2",
            "DELETE FROM last_seen WHERE tenant = $1 AND user_id = $2",
            "UPDATE bans SET reason = NULL WHERE tenant = $1 AND user_id = $2",
            // The erasure has marked each row in a conversation that still exists. One without the mark leads to
            // something that the user has written since.
            "DELETE FROM past_members WHERE tenant = $1 AND user_id = $2
                 AND (only_viewed OR (SELECT c.tenant FROM conversations c WHERE c.id = conversation_id) <> $1)",
            "UPDATE reports SET sealed_body = NULL WHERE user_id = $2 AND tenant = $1 AND sealed_body IS NOT NULL",
            "UPDATE reports SET reporter_id = '', sealed_reason = NULL WHERE reporter_id = $2 AND tenant = $1",
        ];
        for statement in statements {
            self.execute(sql(statement, values![tenant, user])).await?;
        }
        self.outdate_caches(tenant).await
    }
}
