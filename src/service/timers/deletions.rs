//! Finishes deleting conversations.

use crate::{
    model::{ConversationId, Result},
    service::{
        admin::deletion::{dissolve, purge_step},
        node::Node,
    },
    store::{Deletion, Store, unless_damaged},
};

const PURGES_AT_ONCE: usize = 256;

/// Finishes the deletions that were interrupted. It does no harm to join one that is still running.
pub(super) async fn resume(node: &Node) -> Result<()> {
    let mut after = None;
    loop {
        let next = node.store.watcher().await?.next_deletion(after).await?;
        let Some(Deletion { tenant_id, conversation }) = next else { return Ok(()) };
        let outcome = async { dissolve(&*node.tenant(&tenant_id).await?, conversation).await };
        unless_damaged("conversation", conversation, outcome.await)?;
        after = Some(conversation);
    }
}

pub(super) async fn purge(node: &Node) -> Result<()> {
    loop {
        let due = node.store.watcher().await?.conversations_to_purge(PURGES_AT_ONCE).await?;
        let mut has_progressed = false;
        for &id in &due {
            has_progressed |= unless_damaged("conversation", id, purge_whole(&node.store, id).await)?.is_some();
        }
        if due.len() < PURGES_AT_ONCE || !has_progressed {
            return Ok(());
        }
    }
}

async fn purge_whole(store: &Store, id: ConversationId) -> Result<()> {
    while !purge_step(store, id).await? {}
    Ok(())
}
