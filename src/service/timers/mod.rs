//! What a node does on a timer.

mod abandoned_streams;
mod deletions;
mod dispatchers;
mod expired_files;
mod name_index;
mod pruning;
mod recounts;
mod resigning;
mod retention;
mod sealing_key;
mod send_counts;
mod watch;

use self::watch::WATCH_EVERY;
use super::node::{Node, signals};
use crate::model::Result;
use futures_util::future::BoxFuture;
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

const SWEEP_EVERY: Duration = Duration::from_secs(10);
const TIDY_EVERY: Duration = Duration::from_secs(2);
const PRESENCE_EVERY: Duration = Duration::from_millis(100);
const PRUNE_EVERY: Duration = Duration::from_secs(60);

pub fn start(node: &Arc<Node>) {
    let config = &node.config;
    tokio::spawn(watch::run(node.clone()));
    let checked = node.clone();
    tokio::spawn(async move { checked.files.warn_if_misconfigured().await });
    node.writers.spawn(dispatchers::dispatch(node.clone()));
    every(node, SWEEP_EVERY, "free memory", |node| Box::pin(sweep(node)));
    let prune_every = PRUNE_EVERY.min(config.event_retention / 2);
    every(node, prune_every, "prune the log", |node| Box::pin(pruning::prune_log(node)));
    every(node, TIDY_EVERY.min(config.stream_timeout / 4), "finish streams", |node| {
        Box::pin(abandoned_streams::finish(node))
    });
    every(node, TIDY_EVERY.min(config.attachments.upload_lifetime), "remove files", |node| {
        Box::pin(expired_files::remove(node))
    });
    every(node, TIDY_EVERY, "measure the disk", |node| Box::pin(node.disk.update_metrics()));
    every(node, prune_every, "prune the sums of uploads", |node| Box::pin(pruning::prune_upload_sums(node)));
    every(node, TIDY_EVERY, "delete old messages", |node| Box::pin(retention::sweep(node)));
    every(node, TIDY_EVERY, "finish deleting conversations", |node| Box::pin(deletions::resume(node)));
    every(node, TIDY_EVERY, "purge deleted conversations", |node| Box::pin(deletions::purge(node)));
    every(node, TIDY_EVERY, "list users' names", |node| Box::pin(name_index::catch_up(node)));
    every(node, SWEEP_EVERY, "count messages", |node| Box::pin(send_counts::count_sends(node)));
    every(node, prune_every, "prune the audit trail", |node| Box::pin(pruning::prune_audit_trail(node)));
    every(node, SWEEP_EVERY, "prune receipts", |node| Box::pin(pruning::prune_receipts(node)));
    every(node, WATCH_EVERY, "end bans", |node| Box::pin(pruning::drop_ended_bans(node)));
    every(node, TIDY_EVERY, "settle recounts", |node| Box::pin(recounts::settle(node)));
    every(node, TIDY_EVERY, "sign messages anew", |node| Box::pin(resigning::catch_up(node)));
    every(node, WATCH_EVERY, "list the sealing key", |node| Box::pin(sealing_key::keep_listed(node)));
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
