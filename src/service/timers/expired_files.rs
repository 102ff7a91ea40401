//! Removes expired files.

use crate::{
    model::{Result, distinct},
    service::node::Node,
};

const REMOVED_AT_ONCE: usize = 100;

/// Removes the files of deleted messages, and uploads that were never sent.
pub(super) async fn remove(node: &Node) -> Result<()> {
    loop {
        let expired = node.store.watcher().await?.expired_attachments(REMOVED_AT_ONCE).await?;
        for tenant in distinct(expired.iter().map(|(tenant, _)| *tenant)) {
            let ids: Vec<_> = expired.iter().filter(|(of, _)| *of == tenant).map(|(_, id)| *id).collect();
            let condemned = node.store.writer().await?.condemn_attachments(tenant, &ids).await?;
            for &id in &condemned {
                node.files.remove(id).await?;
            }
            node.store.writer().await?.forget_attachments(tenant, &condemned).await?;
        }
        if expired.len() < REMOVED_AT_ONCE {
            return Ok(());
        }
    }
}
