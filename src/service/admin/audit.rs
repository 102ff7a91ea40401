use crate::{
    model::{AuditAction, AuditEntry, Result, Timestamp},
    service::{
        chat::{Page, Paging},
        node::{Caller, Node},
    },
};
use std::time::Duration;

const KEPT_FOR: Duration = Duration::from_secs(365 * 86_400);
const PRUNED_AT_ONCE: usize = 1000;

pub async fn list(caller: &Caller, action: Option<AuditAction>, paging: Paging) -> Result<Page<AuditEntry>> {
    caller.actor.require_backend_itself("read the audit trail")?;
    let pager = paging.open("audit", 50, 200)?;
    let mut db = caller.snapshot().await?;
    let entries = db.audit_page(caller.tenant.key, action, pager.after, pager.wanted()).await?;
    pager.page(db.cursor, entries, |last| last.id)
}

pub(in crate::service) async fn prune(node: &Node) -> Result<()> {
    let before = Timestamp::now().minus(KEPT_FOR);
    while node.store.watcher().await?.has_audit_before(before).await? {
        node.store.writer().await?.prune_audit(before, PRUNED_AT_ONCE).await?;
    }
    Ok(())
}
