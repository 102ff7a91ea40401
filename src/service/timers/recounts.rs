//! Brings the stored counts of large groups up to date after deletions, in steps that hold up no one.

use crate::{
    model::{Result, Timestamp},
    service::node::Node,
};
use std::time::Instant;

const RECOUNTS_AT_ONCE: usize = 4096;
const MEMBERS_AT_ONCE: usize = 500;

/// Any number of nodes may do this at once.
pub(super) async fn settle(node: &Node) -> Result<()> {
    let mut after = None;
    loop {
        let next = node.store.watcher().await?.next_recounts(after, RECOUNTS_AT_ONCE).await?;
        let Some((tenant, recounts)) = next else { return Ok(()) };
        after = recounts.first().map(|first| first.conversation);
        let mut next = Some(Timestamp(i64::MIN));
        while let Some(joined_after) = next {
            let began = Instant::now();
            next = node.store.writer().await?.settle_recounts(tenant, &recounts, joined_after, MEMBERS_AT_ONCE).await?;
            node.store.rest_after(began).await;
        }
    }
}
