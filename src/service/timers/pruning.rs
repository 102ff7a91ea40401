//! Deletes the rows that have had their time.

use super::send_counts;
use crate::{
    model::{Result, Timestamp},
    service::node::Node,
};
use std::time::Duration;

const KEPT_FOR: Duration = Duration::from_secs(365 * 86_400);
const PRUNED_AT_ONCE: usize = 1000;

/// Each step gives the connection back, so that writers get their turn.
pub(super) async fn prune_log(node: &Node) -> Result<()> {
    let before = Timestamp::now().minus(node.config.event_retention);
    send_counts::count_sends(node).await?;
    let tenants = node.store.watcher().await?.tenants_with_entries_before(before).await?;
    for tenant in tenants {
        while node.store.writer().await?.prune_log(tenant, before, PRUNED_AT_ONCE).await? == PRUNED_AT_ONCE {}
    }
    Ok(())
}

pub(super) async fn prune_receipts(node: &Node) -> Result<()> {
    if !node.store.is_shared() {
        return Ok(());
    }
    let tenants = node.store.watcher().await?.tenants_with_old_receipts().await?;
    for tenant in tenants {
        node.store.writer().await?.prune_receipts(tenant).await?;
    }
    Ok(())
}

pub(super) async fn prune_audit_trail(node: &Node) -> Result<()> {
    let before = Timestamp::now().minus(KEPT_FOR);
    while node.store.watcher().await?.has_audit_before(before).await? {
        node.store.writer().await?.prune_audit(before, PRUNED_AT_ONCE).await?;
    }
    Ok(())
}

/// Yesterday's sums stay, for a node whose clock is behind.
pub(super) async fn prune_upload_sums(node: &Node) -> Result<()> {
    let yesterday = Timestamp::now().day() - 1;
    while node.store.writer().await?.prune_upload_days(yesterday, PRUNED_AT_ONCE).await? == PRUNED_AT_ONCE {}
    Ok(())
}

/// Each hub lets a user in at the very end. The row only keeps them from notifications until this has run.
pub(super) async fn drop_ended_bans(node: &Node) -> Result<()> {
    let has_ended = node.store.watcher().await?.has_ended_bans().await?;
    if has_ended { node.store.writer().await?.drop_ended_bans().await } else { Ok(()) }
}
