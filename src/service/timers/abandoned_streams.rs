//! Ends the streamed messages whose senders have vanished. A streamed message gets its text piece by piece, and would
//! look unfinished for ever if its last piece never came.

use crate::{
    model::{Actor, Result, unless_deleted},
    rules::FinishStream,
    service::node::Node,
};
use futures_util::future::join_all;

const FINISHED_AT_ONCE: usize = 500;

/// Finishes the streams that have had no piece for the configured timeout. Any number of nodes may do this at once.
pub(super) async fn finish(node: &Node) -> Result<()> {
    let timeout = node.config.stream_timeout;
    let abandoned = node.store.watcher().await?.quiet_streams(timeout, FINISHED_AT_ONCE).await?;

    let mut finishing = Vec::new();
    for (tenant_id, id) in abandoned {
        let tenant = node.tenant(&tenant_id).await?;
        finishing.push(tenant.run(Actor::Backend, FinishStream { id, timeout }));
    }
    for outcome in join_all(finishing).await {
        unless_deleted(outcome)?;
    }
    Ok(())
}
