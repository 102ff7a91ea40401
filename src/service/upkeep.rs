//! What a node does on a timer.

use super::Node;
use crate::{metrics::METRICS, model::*};
use std::{sync::Arc, time::Duration};
use tokio::time::{sleep, timeout};

const WATCH_EVERY: Duration = Duration::from_secs(1);
/// Without Redis, the timer is how this node learns of other nodes' writes.
const WATCH_WITHOUT_REDIS: Duration = Duration::from_millis(100);
const DATABASE_PATIENCE: Duration = Duration::from_millis(2500);
const SWEEP_EVERY: Duration = Duration::from_secs(10);
const PRUNE_EVERY: Duration = Duration::from_secs(60);
const PRUNE_STEP: usize = 1000;

pub fn start(node: &Arc<Node>) {
    tokio::spawn(watch(node.clone()));
    tokio::spawn(sweep(node.clone()));
    tokio::spawn(node.stopping.clone().run_until_cancelled_owned(prune(node.clone())));
}

/// Compares the feeds and settings with the database, which also shows whether it answers.
async fn watch(node: Arc<Node>) {
    let mut failures = 0;
    loop {
        let outcome = timeout(DATABASE_PATIENCE, compare(&node)).await;
        // One failure may be a single stale connection, but a silence is not worth waiting out twice.
        failures = match outcome {
            Ok(Ok(())) => 0,
            Ok(Err(_)) => failures + 1,
            Err(_) => failures + 2,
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

async fn sweep(node: Arc<Node>) {
    loop {
        sleep(SWEEP_EVERY).await;
        node.failed_logins.iter().for_each(|limiter| limiter.sweep());
        for tenant in node.active_tenants() {
            tenant.hub.sweep();
            tenant.policy().budgets.sweep();
        }
    }
}

async fn prune(node: Arc<Node>) {
    loop {
        sleep(PRUNE_EVERY.min(node.config.event_retention / 2)).await;
        if let Err(error) = prune_all(&node).await {
            tracing::warn!(%error, "cannot prune the log");
        }
    }
}

/// Each step gives the connection back, so that writers get their turn.
async fn prune_all(node: &Node) -> Result<()> {
    let before = Timestamp::now().minus(node.config.event_retention);
    let tenants = node.store.watcher().await?.tenants_with_entries_before(before).await?;
    for tenant in tenants {
        while node.store.writer().await?.prune_log(tenant, before, PRUNE_STEP).await? == PRUNE_STEP {}
    }
    Ok(())
}
