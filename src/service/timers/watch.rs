//! The node's regular look at the database. It notices an outage, a database that has turned read-only, and one that a
//! later release has taken over. For each tenant it also finds what Redis did not announce: changed settings, and
//! events in the log that the tenant's feed has not delivered.

use crate::{
    metrics::METRICS,
    model::{CLOCK_SKEW, CloseReason, Cursor, Result, Timestamp},
    service::node::{Node, Tenant},
    store::{FORMAT_LEVEL, TenantStatus, UNREACHABLE},
};
use foldhash::HashMap;
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

pub const WATCH_EVERY: Duration = Duration::from_secs(1);
/// Without Redis, this timer is how the node learns of other nodes' writes, so it looks this often.
const SHORT_PAUSE: Duration = Duration::from_millis(100);
const DATABASE_TIMEOUT: Duration = Duration::from_millis(2500);
/// One failure may be a single stale connection, so it takes this many in a row to declare an outage.
const FAILURES_FOR_OUTAGE: u32 = 2;
const SUPERSEDED: &str = "a later version of Tidings has taken over the database; stop this node";

/// Whether this release may still use the database, going by the level of its storage format.
enum Compatibility {
    Current,
    /// A later release has raised the level.
    Superseded,
}

/// Watches the database for as long as the process runs. Once it is superseded, the node only sends its clients away.
pub async fn run(node: Arc<Node>) {
    watch_until_superseded(&node).await;

    // The database is not asked again, so neither a failed query nor a restore lets this node serve once more.
    tracing::error!("{SUPERSEDED}");
    node.store.set_outage(Some(SUPERSEDED));
    METRICS.database_up.set(0);

    // A socket that was connecting just then is closed in a later round.
    loop {
        for tenant in node.active_tenants() {
            tenant.fanout.close_all(CloseReason::Restart);
        }
        sleep(WATCH_EVERY).await;
    }
}

async fn watch_until_superseded(node: &Node) {
    let mut failures = 0;
    loop {
        let outcome = tokio::select! {
            biased;
            answer = compare_with_database(node) => Some(answer),
            () = database_timeout() => None,
        };
        failures = match outcome {
            Some(Ok(Compatibility::Superseded)) => return,
            Some(Ok(Compatibility::Current)) => 0,
            Some(Err(_)) => failures + 1,
            // A silence is not worth waiting out twice.
            None => failures + FAILURES_FOR_OUTAGE,
        };

        record_outage(node, failures >= FAILURES_FOR_OUTAGE && node.store.is_shared());
        sleep(next_pause(node, failures)).await;
    }
}

fn record_outage(node: &Node, is_away: bool) {
    let has_changed = node.store.set_outage(is_away.then_some(UNREACHABLE));
    if has_changed && is_away {
        tracing::error!("the database is away");
    } else if has_changed {
        tracing::info!("the database is back");
    }
    METRICS.database_up.set(node.store.require_writable().is_ok().into());
}

/// The next look comes soon if it has to stand in for Redis, or to confirm a first failure.
fn next_pause(node: &Node, failures: u32) -> Duration {
    let lacks_redis = node.store.is_shared() && node.redis_is_healthy() != Some(true);
    let is_database_up = failures == 0 && node.store.require_writable().is_ok();
    if (lacks_redis && is_database_up) || failures == 1 { SHORT_PAUSE } else { WATCH_EVERY }
}

/// Ends when the database has had its time to answer. It waits in small steps, so that a time in which this node itself
/// stood still counts as one step, and is not held against the database.
async fn database_timeout() {
    const STEPS: u32 = 25;
    for _ in 0..STEPS {
        sleep(DATABASE_TIMEOUT / STEPS).await;
    }
}

/// Brings the node and each of its tenants in line with what the database says.
async fn compare_with_database(node: &Node) -> Result<Compatibility> {
    // Each feed's cursor is noted before the queries, since the feed moves on during them.
    let tenants: Vec<_> = node.active_tenants().into_iter().map(|tenant| (tenant.fanout.cursor(), tenant)).collect();
    let mut db = node.store.watcher().await?;
    let (level, is_read_only) = db.format_level_and_read_only().await?;
    record_read_only(node, is_read_only);
    if level > FORMAT_LEVEL {
        return Ok(Compatibility::Superseded);
    }

    let keys: Vec<_> = tenants.iter().map(|(_, tenant)| tenant.key).collect();
    let statuses = db.tenant_statuses(&keys).await?;
    let statuses: HashMap<_, _> = statuses.into_iter().map(|status| (status.key, status)).collect();
    let mut feed_lag = 0;
    let mut clock_lead = Duration::ZERO;
    for (cursor_before, tenant) in &tenants {
        let Some(status) = statuses.get(&tenant.key) else {
            node.retire(tenant)?;
            continue;
        };
        feed_lag += check_feed(tenant, *cursor_before, status);
        clock_lead = clock_lead.max(status.head.clock.since(Timestamp::now()));
        if status.stamp != tenant.policy().stamp {
            tenant.reload(&mut db).await?;
        }
        tenant.feed.retry_bad_entry(&mut db).await;
    }

    if is_read_only {
        // The next connection may find a primary at the same address.
        db.discard();
    }
    METRICS.feed_lag.set(feed_lag);
    record_clock_lead(clock_lead);
    Ok(Compatibility::Current)
}

fn record_read_only(node: &Node, is_read_only: bool) {
    let has_changed = node.store.set_read_only(is_read_only);
    if !has_changed {
        return;
    }
    match node.store.require_writable() {
        Err(error) if is_read_only => tracing::error!("{error}"),
        _ => tracing::info!("the database takes writes again"),
    }
}

/// Records how far the tenants' stored clocks are ahead of this node's, and warns when that first grows too large.
fn record_clock_lead(lead: Duration) {
    let previous_seconds = METRICS.clock_lead.set(lead.as_secs() as i64);
    let was_ahead = previous_seconds > CLOCK_SKEW.as_secs() as i64;
    if lead.as_secs() > CLOCK_SKEW.as_secs() && !was_ahead {
        tracing::warn!(
            seconds = lead.as_secs(),
            "a tenant's clock is ahead of this node's, so new messages are dated in the future; check every node's clock"
        );
    }
}

/// Has the tenant's feed repair itself if it disagrees with the head, which is the end of the stored log. Returns how
/// many events the feed is behind. `before` is where the feed was when the query began.
fn check_feed(tenant: &Tenant, before: Cursor, status: &TenantStatus) -> i64 {
    let head = status.head.cursor;
    let now = tenant.fanout.cursor();
    // The feed may have moved on during the query. Any other difference is a gap, or a rewound log.
    let was_passed = before.position < head.position && head.position < now.position;
    if head == before || head == now || was_passed {
        return 0;
    }

    tenant.feed.suspect_gap();
    (head.position.0 - now.position.0).max(0)
}
