//! What a node does on a timer.

use super::{Node, attachments, couriers, keys, presence, retention, streams};
use crate::{metrics::METRICS, model::*};
use futures_util::future::BoxFuture;
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

const WATCH_EVERY: Duration = Duration::from_secs(1);
/// Without Redis, the timer is how this node learns of other nodes' writes.
const WATCH_WITHOUT_REDIS: Duration = Duration::from_millis(100);
const DATABASE_PATIENCE: Duration = Duration::from_millis(2500);
const SWEEP_EVERY: Duration = Duration::from_secs(10);
const TIDY_EVERY: Duration = Duration::from_secs(2);
const PRESENCE_EVERY: Duration = Duration::from_millis(100);
const PRUNE_EVERY: Duration = Duration::from_secs(60);
const PRUNE_STEP: usize = 1000;

pub fn start(node: &Arc<Node>) {
    let config = &node.config;
    tokio::spawn(watch(node.clone()));
    node.writers.spawn(couriers::dispatch(node.clone()));
    every(node, SWEEP_EVERY, "free memory", |node| Box::pin(sweep(node)));
    every(node, PRUNE_EVERY.min(config.event_retention / 2), "prune the log", |node| Box::pin(prune(node)));
    every(node, TIDY_EVERY.min(config.stream_timeout / 4), "finish streams", |node| {
        Box::pin(streams::finish_abandoned(node))
    });
    every(node, TIDY_EVERY.min(config.attachments.upload_lifetime), "remove files", |node| {
        Box::pin(attachments::remove_expired(node))
    });
    every(node, TIDY_EVERY, "delete old messages", |node| Box::pin(retention::sweep(node)));
    every(node, WATCH_EVERY, "list the sealing key", |node| Box::pin(keys::keep_listed(node)));
    every(node, PRESENCE_EVERY, "share presence", |node| {
        Box::pin(async {
            presence::gossip(node);
            Ok(())
        })
    });
    every(node, PRESENCE_EVERY, "tell watchers", |node| Box::pin(presence::spread_news(node)));
    every(node, WATCH_EVERY, "store who was seen", |node| Box::pin(presence::store_last_seen(node)));
}

/// Each chore has a task of its own, so that a slow one holds up no other.
fn every(node: &Arc<Node>, pause: Duration, what: &'static str, chore: fn(&Node) -> BoxFuture<Result<()>>) {
    let (node, stopping) = (node.clone(), node.stopping.clone());
    tokio::spawn(stopping.run_until_cancelled_owned(async move {
        loop {
            sleep(pause).await;
            if let Err(error) = chore(&node).await
                && !node.store.is_down()
            {
                tracing::warn!(%error, "cannot {what}");
            }
        }
    }));
}

/// Compares the feeds and settings with the database, which also shows whether it answers.
async fn watch(node: Arc<Node>) {
    let mut failures = 0;
    loop {
        let outcome = tokio::select! {
            biased;
            answer = compare(&node) => Ok(answer),
            () = lose_patience() => Err(()),
        };
        // One failure may be a single stale connection, but a silence is not worth waiting out twice.
        failures = match outcome {
            Ok(Ok(())) => 0,
            Ok(Err(_)) => failures + 1,
            Err(()) => failures + 2,
        };
        let is_down = failures >= 2 && node.store.is_shared();
        match (node.store.is_down(), is_down) {
            (false, true) => tracing::error!("the database is away"),
            (true, false) => tracing::info!("the database is back"),
            _ => {}
        }
        node.store.set_down(is_down);
        METRICS.database_up.set((!is_down).into());
        let is_alone = node.store.is_shared() && node.redis_is_healthy() != Some(true);
        sleep(if (is_alone && failures == 0) || failures == 1 { WATCH_WITHOUT_REDIS } else { WATCH_EVERY }).await;
    }
}

/// Waits in small steps, so that a time in which this node itself stood still counts as one step,
/// and is not held against the database.
async fn lose_patience() {
    const STEPS: u32 = 25;
    for _ in 0..STEPS {
        sleep(DATABASE_PATIENCE / STEPS).await;
    }
}

async fn compare(node: &Node) -> Result<()> {
    let tenants: foldhash::HashMap<_, _> =
        node.active_tenants().into_iter().map(|tenant| (tenant.key, (tenant.hub.cursor(), tenant))).collect();
    let mut db = node.store.watcher().await?;
    let mut lag = 0;
    for status in db.tenant_statuses(&tenants.keys().copied().collect::<Vec<_>>()).await? {
        let Some((before, tenant)) = tenants.get(&status.key) else { continue };
        let (head, now) = (status.head, tenant.hub.cursor());
        // The feed may have moved on during the query. Any other difference is a gap, or a rewound log.
        let was_passed = before.position < head.position && head.position < now.position;
        if head != *before && head != now && !was_passed {
            lag += (head.position.0 - now.position.0).max(0);
            tenant.feed.suspect();
        }
        if status.revision != tenant.policy().revision {
            tenant.reload(&mut db).await?;
        }
    }
    METRICS.feed_lag.set(lag);
    Ok(())
}

async fn sweep(node: &Node) -> Result<()> {
    node.failed_logins.iter().for_each(|limiter| limiter.sweep());
    for tenant in node.active_tenants() {
        tenant.hub.sweep();
        tenant.policy().budgets.sweep();
    }
    Ok(())
}

/// Each step gives the connection back, so that writers get their turn.
async fn prune(node: &Node) -> Result<()> {
    let before = Timestamp::now().minus(node.config.event_retention);
    let tenants = node.store.watcher().await?.tenants_with_entries_before(before).await?;
    for tenant in tenants {
        while node.store.writer().await?.prune_log(tenant, before, PRUNE_STEP).await? == PRUNE_STEP {}
    }
    Ok(())
}
