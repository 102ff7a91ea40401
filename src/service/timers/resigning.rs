//! Signs messages anew that an earlier release signed. Until then search opens them, so it finds them all along.

use crate::{
    model::Result,
    service::{admin::keys, node::Node},
    store::Outdated,
};

/// Any number of nodes may do this at once.
pub(super) async fn catch_up(node: &Node) -> Result<()> {
    let mut announced = false;
    loop {
        let Some(after) = node.store.watcher().await?.signed_until().await? else { return Ok(()) };
        if !std::mem::replace(&mut announced, true) {
            tracing::info!("giving messages new search signatures; until that ends, search is slower");
        }
        let last = keys::reseal_page(&node.store, Outdated::Folding, Some(after)).await?.last;
        node.store.writer().await?.mark_signed(after, last).await?;
        if last.is_none() {
            tracing::info!("all messages have their new search signatures");
        }
    }
}
