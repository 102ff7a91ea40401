//! Deletes the rows that are kept only for a time: log entries, receipts, the audit trail, daily sums of uploads, and
//! bans. Large deletions go in steps, and each step gives its connection back, so that the tenants' writers get their
//! turn. `store.watcher()` lends the reading connection that is set aside for timers.
//!
//! Each step starts where the last one ended. Postgres keeps deleted rows while an older snapshot is held, and a step
//! that started at the beginning would pass over all of them again.

use super::send_counts;
use crate::{
    model::{Result, Timestamp},
    service::node::Node,
    store::UploadDayKey,
};
use std::time::Duration;

const AUDIT_KEPT_FOR: Duration = Duration::from_secs(365 * 86_400);
const PRUNED_AT_ONCE: usize = 1000;

/// Deletes the events that are older than the time for which clients can have them replayed.
pub(super) async fn prune_log(node: &Node) -> Result<()> {
    let before = Timestamp::now().minus(node.config.event_retention);
    // The statistics are counted from the log, so they must be up to date before entries go.
    send_counts::count_sends(node).await?;

    let tenants = node.store.watcher().await?.tenants_with_entries_before(before).await?;
    for tenant in tenants {
        loop {
            let pruned = node.store.writer().await?.prune_log(tenant, before, PRUNED_AT_ONCE).await?;
            if pruned != PRUNED_AT_ONCE {
                break;
            }
        }
    }
    Ok(())
}

/// Deletes old receipts, which record the outcomes of the commands that one node ran on another's behalf. Only a
/// database that nodes share has receipts.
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
    let before = Timestamp::now().minus(AUDIT_KEPT_FOR);
    if !node.store.watcher().await?.has_audit_before(before).await? {
        return Ok(());
    }
    let mut from = Timestamp(i64::MIN);
    loop {
        let times = node.store.writer().await?.prune_audit(from..before, PRUNED_AT_ONCE).await?;
        let Some(last) = last_of_full_page(times, PRUNED_AT_ONCE) else { return Ok(()) };
        from = last;
    }
}

/// Deletes the daily upload totals that quotas use. It keeps yesterday's totals, in case a node's clock is behind.
pub(super) async fn prune_upload_sums(node: &Node) -> Result<()> {
    let yesterday = Timestamp::now().day() - 1;
    let mut after = UploadDayKey::FIRST;
    loop {
        let keys = node.store.writer().await?.prune_upload_days(&after, yesterday, PRUNED_AT_ONCE).await?;
        let Some(last) = last_of_full_page(keys, PRUNED_AT_ONCE) else { return Ok(()) };
        after = last;
    }
}

/// Returns the greatest of the keys that a step has handled, or `None` if they were too few for more to follow.
pub(super) fn last_of_full_page<K: Ord>(keys: Vec<K>, page_size: usize) -> Option<K> {
    if keys.len() < page_size { None } else { keys.into_iter().max() }
}

/// Deletes the bans that have run out. A user can connect as soon as their ban ends, but gets no notifications until
/// this has deleted the ban's row.
pub(super) async fn drop_ended_bans(node: &Node) -> Result<()> {
    let any_ended = node.store.watcher().await?.has_ended_bans().await?;
    if any_ended { node.store.writer().await?.drop_ended_bans().await } else { Ok(()) }
}
