//! Keeps this node's sealing key listed.

use crate::{model::Result, service::node::Node};

/// A node lists its sealing key again if it finds it retired.
pub(super) async fn keep_listed(node: &Node) -> Result<()> {
    let key = node.store.keys().sealing_key();
    if !node.store.watcher().await?.keys_in_use().await?.contains(&key) {
        node.store.writer().await?.record_key_in_use(key).await?;
    }
    Ok(())
}
