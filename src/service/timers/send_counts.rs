//! Counts each tenant's messages by day, for the backend's statistics. The counts are taken from the log afterwards, so
//! that a send need not update them.

use crate::{model::Result, service::node::Node};

/// Adds the sends that were logged since the last count. Any number of nodes may do this at once.
pub(super) async fn count_sends(node: &Node) -> Result<()> {
    let tenants = node.store.watcher().await?.tenants_to_count().await?;
    for (tenant, mut from) in tenants {
        loop {
            let Some(sends) = node.store.reader().await?.sends_after(tenant, from).await? else { break };
            node.store.writer().await?.count_sends(tenant, &sends).await?;
            // Under steady writing there is always one more send, so the count stops at the end that it saw.
            if sends.is_last {
                break;
            }
            from = sends.until;
        }
    }
    Ok(())
}
