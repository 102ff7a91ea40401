//! Finishes deleting conversations. A deletion has two stages: dissolving takes the members out and hides the
//! conversation, and purging removes its rows. The request begins both, and these timers do what it left undone.

use crate::{
    model::{ConversationId, Result},
    service::{
        admin::deletion::{dissolve, purge_step},
        node::Node,
    },
    store::{Deletion, PurgeProgress, Store, unless_damaged},
};

const PURGES_AT_ONCE: usize = 256;

/// Dissolves the conversations whose deletion was interrupted. It does no harm to join one that is still running.
pub(super) async fn resume(node: &Node) -> Result<()> {
    let mut after = None;
    loop {
        let next = node.store.watcher().await?.next_deletion(after).await?;
        let Some(Deletion { tenant_id, conversation }) = next else { return Ok(()) };

        let outcome = match node.tenant(&tenant_id).await {
            Ok(tenant) => dissolve(&tenant, conversation).await,
            Err(error) => Err(error),
        };
        // A conversation with damaged rows is logged and skipped, so that it holds up no other.
        unless_damaged("conversation", conversation, outcome)?;
        after = Some(conversation);
    }
}

/// Removes the rows of the conversations that are dissolved.
pub(super) async fn purge(node: &Node) -> Result<()> {
    loop {
        let due = node.store.watcher().await?.conversations_to_purge(PURGES_AT_ONCE).await?;
        let mut has_progressed = false;
        for &id in &due {
            let outcome = purge_whole(&node.store, id).await;
            has_progressed |= unless_damaged("conversation", id, outcome)?.is_some();
        }

        // A full page of damaged conversations would otherwise be read again without end.
        if due.len() < PURGES_AT_ONCE || !has_progressed {
            return Ok(());
        }
    }
}

async fn purge_whole(store: &Store, id: ConversationId) -> Result<()> {
    let mut progress = PurgeProgress::default();
    while !purge_step(store, id, &mut progress).await? {}
    Ok(())
}
