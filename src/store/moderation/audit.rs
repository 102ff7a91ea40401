use crate::{
    model::{AuditAction, AuditEntry, AuditId, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{Row, sql, values},
    },
};

const ENTRY: &str = "id, at, action, operator, subject, detail";

impl Db {
    pub async fn add_to_audit(&mut self, tenant: TenantKey, entries: &[AuditEntry]) -> Result<()> {
        let insert =
            format!("INSERT INTO audit (tenant, {ENTRY}) SELECT $1, v.* FROM v WHERE TRUE ON CONFLICT DO NOTHING");
        let rows = entries
            .iter()
            .map(|it| values![it.id, it.at, it.action, it.operator.as_ref(), it.subject.as_ref(), it.detail.as_ref()]);
        self.execute(sql(insert, values![tenant]).over(ENTRY, rows)).await
    }

    /// The newest first.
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
        let read = |row: &mut Row| {
            let id = row.get()?;
            let at = row.get()?;
            let action = row.get()?;
            Ok(AuditEntry {
                id,
                at,
                action,
                operator: row.nullable()?,
                subject: row.nullable()?,
                detail: row.nullable()?,
            })
        };
        self.all(query, read).await
    }

    pub async fn has_audit_before(&mut self, before: Timestamp) -> Result<bool> {
        Ok(!self.rows(sql("SELECT at FROM audit WHERE at < $1 LIMIT 1", values![before])).await?.is_empty())
    }

    pub async fn prune_audit(&mut self, before: Timestamp, limit: usize) -> Result<()> {
        let delete = "DELETE FROM audit WHERE (tenant, id) IN (SELECT tenant, id FROM audit WHERE at < $1 LIMIT $2)";
        self.execute(sql(delete, values![before, limit])).await
    }
}
