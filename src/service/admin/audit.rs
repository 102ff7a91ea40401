//! Reads a tenant's audit trail, which records what its backend has done and who was behind it.

use crate::{
    model::{AuditAction, AuditEntry, Result},
    service::{
        chat::{Page, Paging},
        node::Caller,
    },
};

/// Lists the entries of one `action` or of all, the newest first.
pub async fn list(caller: &Caller, action: Option<AuditAction>, paging: Paging) -> Result<Page<AuditEntry>> {
    caller.actor.require_backend_itself("read the audit trail")?;
    let pager = paging.open("audit", 50, 200)?;
    let mut db = caller.snapshot().await?;
    let entries = db.audit_page(caller.tenant.key, action, pager.after, pager.rows_to_read()).await?;
    pager.page(db.cursor, entries, |last| last.id)
}
