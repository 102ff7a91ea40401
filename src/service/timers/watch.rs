//! The node's regular look at the database.

use crate::{
    metrics::METRICS,
    model::{CLOCK_SKEW, Close, Cursor, Result, Timestamp},
    service::node::{Node, Tenant},
    store::{AWAY, FORMAT_LEVEL, TenantStatus},
};
use foldhash::HashMap;
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

pub const WATCH_EVERY: Duration = Duration::from_secs(1);
/// Without Redis, the timer is how this node learns of other nodes' writes.
const WATCH_WITHOUT_REDIS: Duration = Duration::from_millis(100);
const DATABASE_PATIENCE: Duration = Duration::from_millis(2500);
const SUPERSEDED: &str = "a later version of Tidings has taken over the database; stop this node";

/// What a database that answers says of this node's format level.
enum Standing {
    Current,
    Superseded,
}

pub async fn run(node: Arc<Node>) {
    watch_until_superseded(&node).await;
    // The database is not asked again, so neither a failed query nor a restore lets this node serve once more.
    tracing::error!("{SUPERSEDED}");
    node.store.set_outage(Some(SUPERSEDED));
    METRICS.database_up.set(0);
    // A socket that was connecting just then is closed in a later round.
    loop {
        for tenant in node.active_tenants() {
            tenant.fanout.close_all(Close::Restart);
        }
        sleep(WATCH_EVERY).await;
    }
}

/// Compares the feeds and settings with the database, which also shows whether it answers.
async fn watch_until_superseded(node: &Node) {
    let mut failures = 0;
    loop {
        let outcome = tokio::select! {
            biased;
            answer = compare(node) => Some(answer),
            () = lose_patience() => None,
        };
        // One failure may be a single stale connection, but a silence is not worth waiting out twice.
        failures = match outcome {
            Some(Ok(Standing::Superseded)) => return,
            Some(Ok(Standing::Current)) => 0,
            Some(Err(_)) => failures + 1,
            None => failures + 2,
        };
        let is_away = failures >= 2 && node.store.is_shared();
        match (node.store.set_outage(is_away.then_some(AWAY)), is_away) {
            (false, _) => {}
            (true, true) => tracing::error!("the database is away"),
            (true, false) => tracing::info!("the database is back"),
        }
        METRICS.database_up.set(node.store.require_writable().is_ok().into());
        let is_alone = node.store.is_shared() && node.redis_is_healthy() != Some(true);
        sleep(if (is_alone && failures == 0 && node.store.require_writable().is_ok()) || failures == 1 {
            WATCH_WITHOUT_REDIS
        } else {
            WATCH_EVERY
        })
        .await;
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

async fn compare(node: &Node) -> Result<Standing> {
    let tenants: Vec<_> = node.active_tenants().into_iter().map(|tenant| (tenant.fanout.cursor(), tenant)).collect();
    let mut db = node.store.watcher().await?;
    let (level, is_read_only) = db.condition().await?;
    match (node.store.set_read_only(is_read_only), node.store.require_writable()) {
        (true, Err(error)) if is_read_only => tracing::error!("{error}"),
        (true, _) => tracing::info!("the database takes writes again"),
        (false, _) => {}
    }
    if level > FORMAT_LEVEL {
        return Ok(Standing::Superseded);
    }
    let statuses = db.tenant_statuses(&tenants.iter().map(|(_, tenant)| tenant.key).collect::<Vec<_>>()).await?;
    let statuses: HashMap<_, _> = statuses.into_iter().map(|status| (status.key, status)).collect();
    let mut lag = 0;
    let mut lead = Duration::ZERO;
    for (before, tenant) in &tenants {
        let Some(status) = statuses.get(&tenant.key) else {
            node.retire(tenant)?;
            continue;
        };
        lag += compare_heads(tenant, *before, status);
        lead = lead.max(status.head.clock.since(Timestamp::now()));
        if status.stamp != tenant.policy().stamp {
            tenant.reload(&mut db).await?;
        }
        tenant.feed.retry_obstacle(&mut db).await;
    }
    if is_read_only {
        // The next connection may find a primary at the same address.
        db.discard();
    }
    METRICS.feed_lag.set(lag);
    let was_ahead = METRICS.clock_lead.set(lead.as_secs() as i64) > CLOCK_SKEW.as_secs() as i64;
    if lead.as_secs() > CLOCK_SKEW.as_secs() && !was_ahead {
        tracing::warn!(
            seconds = lead.as_secs(),
            "a tenant's clock is ahead of this node's, so new messages are dated in the future; check every node's clock"
        );
    }
    Ok(Standing::Current)
}

/// Gives how many events the feed is behind. `before` is where it was when the query began.
fn compare_heads(tenant: &Tenant, before: Cursor, status: &TenantStatus) -> i64 {
    let head = status.head.cursor;
    let now = tenant.fanout.cursor();
    // The feed may have moved on during the query. Any other difference is a gap, or a rewound log.
    let was_passed = before.position < head.position && head.position < now.position;
    if head == before || head == now || was_passed {
        return 0;
    }
    tenant.feed.suspect();
    (head.position.0 - now.position.0).max(0)
}
