//! Finishes abandoned streams.

use crate::{
    model::{Actor, Result, unless_deleted},
    rules::FinishStream,
    service::node::Node,
};
use futures_util::future::join_all;

const FINISHED_AT_ONCE: usize = 500;

/// Ends the streams whose writers have vanished. Any number of nodes may do so at once.
pub(super) async fn finish(node: &Node) -> Result<()> {
    let timeout = node.config.stream_timeout;
    let abandoned = node.store.watcher().await?.quiet_streams(timeout, FINISHED_AT_ONCE).await?;
    let mut finishing = Vec::new();
    for (tenant, id) in abandoned {
        finishing.push(node.tenant(&tenant).await?.run(Actor::Backend, FinishStream { id, timeout }));
    }
    join_all(finishing).await.into_iter().try_for_each(unless_deleted)
}
