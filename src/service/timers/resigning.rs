//! Renews the search signatures that an earlier release made. A signature is a hash of a message's text that lets a
//! search skip the message without decrypting it. Search decrypts every message whose signature is outdated, so
//! meanwhile it is slower but misses nothing.

use crate::{
    model::Result,
    service::{admin::keys, node::Node},
    store::Outdated,
};

/// Goes on from the stored mark until all messages are signed anew. Any number of nodes may do this at once.
pub(super) async fn catch_up(node: &Node) -> Result<()> {
    let mut announced = false;
    loop {
        let Some(after) = node.store.watcher().await?.signed_until().await? else { return Ok(()) };
        if !announced {
            announced = true;
            tracing::info!("giving messages new search signatures; until that ends, search is slower");
        }

        let last = keys::reseal_page(&node.store, Outdated::Folding, Some(after)).await?.last;
        node.store.writer().await?.mark_signed(after, last).await?;
        if last.is_none() {
            tracing::info!("all messages have their new search signatures");
        }
    }
}
