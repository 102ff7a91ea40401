use crate::{
    model::{AuditAction, AuditEntry, Result},
    service::{
        chat::{Page, Paging},
        node::Caller,
    },
};

pub async fn list(caller: &Caller, action: Option<AuditAction>, paging: Paging) -> Result<Page<AuditEntry>> {
    caller.actor.require_backend_itself("read the audit trail")?;
    let pager = paging.open("audit", 50, 200)?;
    let mut db = caller.snapshot().await?;
    let entries = db.audit_page(caller.tenant.key, action, pager.after, pager.wanted()).await?;
    pager.page(db.cursor, entries, |last| last.id)
}
