//! Removes the attachments that no one can reach any more: the files of deleted messages, and uploads that were never
//! sent.

use crate::{
    model::{Result, distinct},
    service::node::Node,
};

const REMOVED_AT_ONCE: usize = 100;

/// Marks each expired attachment so that no send can claim it, removes its file, and only then deletes its row. A run
/// that is cut short therefore leaves no file without a row.
pub(super) async fn remove(node: &Node) -> Result<()> {
    loop {
        let expired = node.store.watcher().await?.expired_attachments(REMOVED_AT_ONCE).await?;
        for tenant in distinct(expired.iter().map(|(tenant, _)| *tenant)) {
            let ids: Vec<_> = expired.iter().filter(|(owner, _)| *owner == tenant).map(|(_, id)| *id).collect();
            let condemned = node.store.writer().await?.mark_attachments_for_removal(tenant, &ids).await?;
            for &id in &condemned {
                node.files.remove(id).await?;
            }
            node.store.writer().await?.delete_attachment_rows(tenant, &condemned).await?;
        }

        if expired.len() < REMOVED_AT_ONCE {
            return Ok(());
        }
    }
}
