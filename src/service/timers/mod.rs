//! What a node does on a timer.

mod couriers;
mod recounts;
mod resigning;
mod retention;
mod watch;

use self::watch::WATCH_EVERY;
use super::{
    admin::{audit, bans, deletion, directory, keys, stats},
    chat::{attachments, streams, upload_quotas},
    node::{Node, signals},
};
use crate::model::{Result, Timestamp};
use futures_util::future::BoxFuture;
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

const SWEEP_EVERY: Duration = Duration::from_secs(10);
const TIDY_EVERY: Duration = Duration::from_secs(2);
const PRESENCE_EVERY: Duration = Duration::from_millis(100);
const PRUNE_EVERY: Duration = Duration::from_secs(60);
const PRUNE_STEP: usize = 1000;

pub fn start(node: &Arc<Node>) {
    let config = &node.config;
    tokio::spawn(watch::run(node.clone()));
    let checked = node.clone();
    tokio::spawn(async move { checked.files.warn_if_misconfigured().await });
    node.writers.spawn(couriers::dispatch(node.clone()));
    every(node, SWEEP_EVERY, "free memory", |node| Box::pin(sweep(node)));
    let prune_every = PRUNE_EVERY.min(config.event_retention / 2);
    every(node, prune_every, "prune the log", |node| Box::pin(prune(node)));
    every(node, TIDY_EVERY.min(config.stream_timeout / 4), "finish streams", |node| {
        Box::pin(streams::finish_abandoned(node))
    });
    every(node, TIDY_EVERY.min(config.attachments.upload_lifetime), "remove files", |node| {
        Box::pin(attachments::remove_expired(node))
    });
    every(node, TIDY_EVERY, "measure the disk", |node| Box::pin(node.disk.update_metrics()));
    every(node, prune_every, "prune the sums of uploads", |node| Box::pin(upload_quotas::prune(node)));
    every(node, TIDY_EVERY, "delete old messages", |node| Box::pin(retention::sweep(node)));
    every(node, TIDY_EVERY, "finish deleting conversations", |node| Box::pin(deletion::resume(node)));
    every(node, TIDY_EVERY, "purge deleted conversations", |node| Box::pin(deletion::purge(node)));
    every(node, TIDY_EVERY, "list users' names", |node| Box::pin(directory::catch_up(node)));
    every(node, SWEEP_EVERY, "count messages", |node| Box::pin(stats::count_sends(node)));
    every(node, prune_every, "prune the audit trail", |node| Box::pin(audit::prune(node)));
    every(node, SWEEP_EVERY, "prune receipts", |node| Box::pin(prune_receipts(node)));
    every(node, WATCH_EVERY, "end bans", |node| Box::pin(bans::drop_ended(node)));
    every(node, TIDY_EVERY, "settle recounts", |node| Box::pin(recounts::settle(node)));
    every(node, TIDY_EVERY, "sign messages anew", |node| Box::pin(resigning::catch_up(node)));
    every(node, WATCH_EVERY, "list the sealing key", |node| Box::pin(keys::keep_listed(node)));
    every(node, PRESENCE_EVERY, "share presence", |node| Box::pin(signals::gossip(node)));
    every(node, PRESENCE_EVERY, "tell watchers", |node| Box::pin(signals::spread_news(node)));
    every(node, WATCH_EVERY, "store who was seen", |node| Box::pin(signals::store_last_seen(node)));
}

/// Each timer has a task of its own, so that a slow one holds up no other.
fn every(node: &Arc<Node>, pause: Duration, what: &'static str, work: fn(&Node) -> BoxFuture<Result<()>>) {
    let (node, stopping) = (node.clone(), node.stopping.clone());
    tokio::spawn(stopping.run_until_cancelled_owned(async move {
        loop {
            sleep(pause).await;
            if let Err(error) = work(&node).await
                && node.store.require_writable().is_ok()
            {
                tracing::warn!(%error, "cannot {what}");
            }
        }
    }));
}

async fn sweep(node: &Node) -> Result<()> {
    node.failed_logins.iter().for_each(|limiter| limiter.sweep());
    node.capacity.answers.sweep();
    for tenant in node.active_tenants() {
        tenant.fanout.sweep();
        tenant.shares.sweep();
        tenant.policy().budgets.sweep();
    }
    Ok(())
}

/// Each step gives the connection back, so that writers get their turn.
async fn prune(node: &Node) -> Result<()> {
    let before = Timestamp::now().minus(node.config.event_retention);
    stats::count_sends(node).await?;
    let tenants = node.store.watcher().await?.tenants_with_entries_before(before).await?;
    for tenant in tenants {
        while node.store.writer().await?.prune_log(tenant, before, PRUNE_STEP).await? == PRUNE_STEP {}
    }
    Ok(())
}

async fn prune_receipts(node: &Node) -> Result<()> {
    if !node.store.is_shared() {
        return Ok(());
    }
    let tenants = node.store.watcher().await?.tenants_with_old_receipts().await?;
    for tenant in tenants {
        node.store.writer().await?.prune_receipts(tenant).await?;
    }
    Ok(())
}
