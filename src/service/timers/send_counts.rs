//! Counts each day's messages.

use crate::{model::Result, service::node::Node};

/// Any number of nodes may do this at once.
pub(super) async fn count_sends(node: &Node) -> Result<()> {
    let tenants = node.store.watcher().await?.tenants_to_count().await?;
    for (tenant, mut from) in tenants {
        loop {
            let Some(sends) = node.store.reader().await?.sends_after(tenant, from).await? else { break };
            node.store.writer().await?.count_sends(tenant, &sends).await?;
            // Under steady writing the log has no end.
            if sends.is_last {
                break;
            }
            from = sends.until;
        }
    }
    Ok(())
}
