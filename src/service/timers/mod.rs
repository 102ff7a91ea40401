//! The work that a node does by itself, without a request. [`start`] lists every timer with its pace. Each node runs
//! all of them, so each job must be safe to run on several nodes at once.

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
use crate::{fanout::SUMMARIES_EVERY, model::Result};
use futures_util::future::BoxFuture;
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

const SWEEP_EVERY: Duration = Duration::from_secs(10);
const TIDY_EVERY: Duration = Duration::from_secs(2);
const PRESENCE_EVERY: Duration = Duration::from_millis(100);
const VIEWERS_EVERY: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(60);

/// Starts the node's background tasks.
pub fn start(node: &Arc<Node>) {
    tokio::spawn(watch::run(node.clone()));
    let checking_node = node.clone();
    tokio::spawn(async move { checking_node.files.warn_if_misconfigured().await });
    node.writers.spawn(dispatchers::run(node.clone()));

    // A timer runs more often if the period that it enforces is set very short.
    let config = &node.config;
    let prune_every = PRUNE_EVERY.min(config.event_retention / 2);
    let streams_every = TIDY_EVERY.min(config.stream_timeout / 4);
    let files_every = TIDY_EVERY.min(config.attachments.upload_lifetime);

    every(node, SWEEP_EVERY, "free memory", |node| Box::pin(free_memory(node)));
    every(node, prune_every, "prune the log", |node| Box::pin(pruning::prune_log(node)));
    every(node, streams_every, "finish streams", |node| Box::pin(abandoned_streams::finish(node)));
    every(node, files_every, "remove files", |node| Box::pin(expired_files::remove(node)));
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
    every(node, PRESENCE_EVERY, "tell watchers", |node| Box::pin(signals::update_watchers(node)));
    every(node, WATCH_EVERY, "store who was seen", |node| Box::pin(signals::store_last_seen(node)));
    every(node, VIEWERS_EVERY, "count viewers", |node| Box::pin(signals::update_viewers(node)));
    every(node, SUMMARIES_EVERY, "send summaries", |node| Box::pin(send_summaries(node)));
}

async fn send_summaries(node: &Node) -> Result<()> {
    for tenant in node.active_tenants() {
        tenant.fanout.send_summaries();
    }
    Ok(())
}

/// Runs `work` after each `pause` until the node stops. A failure is logged as "cannot `what`". Each timer has a task
/// of its own, so that a slow one holds up no other.
fn every(node: &Arc<Node>, pause: Duration, what: &'static str, work: fn(&Node) -> BoxFuture<Result<()>>) {
    let stopping = node.stopping.clone();
    let node = node.clone();
    tokio::spawn(stopping.run_until_cancelled_owned(async move {
        loop {
            sleep(pause).await;
            // An outage of the database is logged once by `watch`, and not by every timer that it fails.
            if let Err(error) = work(&node).await
                && node.store.require_writable().is_ok()
            {
                tracing::warn!(%error, "cannot {what}");
            }
        }
    }));
}

/// Forgets what the node holds in memory for users and addresses that have gone quiet.
async fn free_memory(node: &Node) -> Result<()> {
    if let Some(limiter) = &node.failed_logins {
        limiter.sweep();
    }
    node.capacity.answers.sweep();
    for tenant in node.active_tenants() {
        tenant.fanout.sweep();
        tenant.shares.sweep();
        tenant.policy().budgets.sweep();
    }
    Ok(())
}
