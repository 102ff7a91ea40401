//! The queries for the audit trail, which records what the backend and the operator did to a tenant.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{AuditAction, AuditEntry, AuditId, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{Row, sql, values},
    },
};
use std::ops::Range;

/// The columns of an [`AuditEntry`].
const ENTRY: &str = "id, at, action, operator, subject, detail";

impl Db {
    /// Stores `entries`, and skips those that are stored already.
    pub async fn add_to_audit(&mut self, tenant: TenantKey, entries: &[AuditEntry]) -> Result<()> {
        let insert =
            format!("INSERT INTO audit (tenant, {ENTRY}) SELECT $1, v.* FROM v WHERE TRUE ON CONFLICT DO NOTHING");
        let rows = entries.iter().map(|entry| {
            let AuditEntry { id, at, action, operator, subject, detail } = entry;
            values![*id, *at, *action, operator.as_ref(), subject.as_ref(), detail.as_ref()]
        });
        self.execute(sql(insert, values![tenant]).over(ENTRY, rows)).await
    }

    /// Returns up to `limit` entries whose id is below `before`, the newest first.
    pub async fn audit_page(
        &mut self,
        tenant: TenantKey,
        action: Option<AuditAction>,
        before: Option<AuditId>,
        limit: usize,
    ) -> Result<Vec<AuditEntry>> {
        let mut query = sql(format!("SELECT {ENTRY} FROM audit WHERE tenant = $1"), values![tenant]);
        query.and("action =", action);
        query.and("id <", before);
        query.order_by("id DESC", limit);
        self.all(query, read_audit_entry).await
    }

    /// Returns whether any tenant has an entry that is older than `before`.
    pub async fn has_audit_before(&mut self, before: Timestamp) -> Result<bool> {
        Ok(!self.rows(sql("SELECT at FROM audit WHERE at < $1 LIMIT 1", values![before])).await?.is_empty())
    }

    /// Deletes up to `limit` of the oldest entries in `times`, of any tenant, and returns their times.
    pub async fn prune_audit(&mut self, times: Range<Timestamp>, limit: usize) -> Result<Vec<Timestamp>> {
        let delete = "DELETE FROM audit
            WHERE (tenant, id) IN (SELECT tenant, id FROM audit WHERE at >= $1 AND at < $2 ORDER BY at LIMIT $3)
            RETURNING at";
        self.all(sql(delete, values![times.start, times.end, limit]), |row| row.get()).await
    }
}

fn read_audit_entry(row: &mut Row) -> Result<AuditEntry> {
    Ok(AuditEntry {
        id: row.get()?,
        at: row.get()?,
        action: row.get()?,
        operator: row.nullable()?,
        subject: row.nullable()?,
        detail: row.nullable()?,
    })
}
