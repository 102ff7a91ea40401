//! Keeps the key with which this node seals (encrypts) text in the database's list of keys in use. The command that
//! changes keys strikes the old ones from that list and waits. If one comes back, it knows that a running node still
//! seals with it, and tells the operator to keep it.

use crate::{model::Result, service::node::Node};

/// Lists this node's key again if it was struck.
pub(super) async fn keep_listed(node: &Node) -> Result<()> {
    let key = node.store.keys().sealing_key();
    if !node.store.watcher().await?.keys_in_use().await?.contains(&key) {
        node.store.writer().await?.record_key_in_use(key).await?;
    }
    Ok(())
}
