//! Removes the attachments that no one can reach any more: the files of deleted messages, and uploads that were never
//! sent.

use crate::{
    model::{AttachmentId, Result, TenantKey, distinct},
    service::node::Node,
};

/// The files that are marked for removal have no order in which a query could go on. While an old snapshot is held,
/// each query passes over the rows that were deleted before it, so one query serves many steps.
const FOUND_AT_ONCE: usize = 10_000;
const REMOVED_AT_ONCE: usize = 100;

pub(super) async fn remove(node: &Node) -> Result<()> {
    loop {
        let expired = node.store.watcher().await?.expired_attachments(FOUND_AT_ONCE).await?;
        for step in expired.chunks(REMOVED_AT_ONCE) {
            remove_files(node, step).await?;
        }
        if expired.len() < FOUND_AT_ONCE {
            return Ok(());
        }
    }
}

/// Marks each expired attachment so that no send can claim it, removes its file, and only then deletes its row. A run
/// that is cut short therefore leaves no file without a row.
async fn remove_files(node: &Node, expired: &[(TenantKey, AttachmentId)]) -> Result<()> {
    for tenant in distinct(expired.iter().map(|(tenant, _)| *tenant)) {
        let ids: Vec<_> = expired.iter().filter(|(owner, _)| *owner == tenant).map(|(_, id)| *id).collect();
        let condemned = node.store.writer().await?.mark_attachments_for_removal(tenant, &ids).await?;
        for &id in &condemned {
            node.files.remove(id).await?;
        }
        node.store.writer().await?.delete_attachment_rows(tenant, &condemned).await?;
    }
    Ok(())
}
