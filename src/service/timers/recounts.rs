//! Brings the stored unread counts of large groups up to date. When a message in such a group is deleted, the writer
//! does not touch every member. It stores a recount, which each read of a count adds in, and this timer folds the
//! recounts into the members' rows in steps that hold up no one.

use crate::{
    model::{Result, Timestamp},
    service::node::Node,
};
use std::time::Instant;

const RECOUNTS_AT_ONCE: usize = 4096;
const MEMBERS_AT_ONCE: usize = 500;

/// Settles one conversation after another. Any number of nodes may do this at once.
pub(super) async fn settle(node: &Node) -> Result<()> {
    let mut last_conversation = None;
    loop {
        let next = node.store.watcher().await?.next_recounts(last_conversation, RECOUNTS_AT_ONCE).await?;
        let Some((tenant, recounts)) = next else { return Ok(()) };
        last_conversation = recounts.first().map(|recount| recount.conversation);

        // The members are walked in the order in which they joined.
        let mut next_page = Some(Timestamp(i64::MIN));
        while let Some(joined_after) = next_page {
            let began = Instant::now();
            next_page =
                node.store.writer().await?.settle_recounts(tenant, &recounts, joined_after, MEMBERS_AT_ONCE).await?;
            node.store.pause_after_bulk_step(began).await;
        }
    }
}
