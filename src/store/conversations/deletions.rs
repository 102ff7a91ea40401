//! Tracks the deleted conversations whose members are still being taken out. Each has a row in
//! `conversation_deletions`, which lets any node finish what another has begun.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{ConversationId, Result, TenantKey},
    store::{
        Db,
        db::{sql, values},
    },
};
use uuid::Uuid;

/// A deletion that has begun and is not finished.
pub struct Deletion {
    pub tenant_id: String,
    pub conversation: ConversationId,
}

impl Db {
    pub async fn begin_deletion(&mut self, tenant: TenantKey, id: ConversationId) -> Result<()> {
        let insert =
            "INSERT INTO conversation_deletions (conversation_id, tenant) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.execute(sql(insert, values![id, tenant])).await
    }

    pub async fn end_deletion(&mut self, id: ConversationId) -> Result<()> {
        self.execute(sql("DELETE FROM conversation_deletions WHERE conversation_id = $1", values![id])).await
    }

    /// Returns the deletion that follows `after`, going through those of all tenants in the order of the conversations'
    /// ids.
    pub async fn next_deletion(&mut self, after: Option<ConversationId>) -> Result<Option<Deletion>> {
        let select = "SELECT t.id, d.conversation_id
            FROM conversation_deletions d CROSS JOIN tenants t
            WHERE d.conversation_id > $1 AND t.tenant = d.tenant
            ORDER BY d.conversation_id LIMIT 1";
        let query = sql(select, values![after.map_or(Uuid::nil(), |id| id.0)]);
        self.optional(query, |row| Ok(Deletion { tenant_id: row.get()?, conversation: row.get()? })).await
    }

    /// Returns those of `ids` that have been deleted, or are being deleted.
    pub async fn deleted_among(&mut self, ids: &[ConversationId]) -> Result<Vec<ConversationId>> {
        // A deleted conversation has a negated tenant until its row is purged, and then no row.
        let is_deleted = "COALESCE((SELECT tenant FROM conversations c WHERE c.id = v.id), -1) < 0";
        let select = format!("SELECT id FROM v WHERE {is_deleted} OR {}", is_being_deleted("v.id"));
        self.all(sql(select, []).over("id", ids.iter().map(|&id| values![id])), |row| row.get()).await
    }
}

/// Returns SQL for whether the conversation with this id has a deletion under way.
pub(in crate::store) fn is_being_deleted(id: &str) -> String {
    format!("((SELECT 1 FROM conversation_deletions WHERE conversation_id = {id}) IS NOT NULL)")
}
