//! What `/metrics` shows. No label names a user or a tenant, so the number of series is fixed.

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};
use std::{sync::LazyLock, time::Duration};

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

type Label = [(&'static str, &'static str); 1];
type Labels<const N: usize> = [(&'static str, String); N];

pub struct Metrics {
    registry: Registry,
    pub sockets: Gauge,
    pub waiting_polls: Gauge,
    pub turned_away: Counter,
    pub answer_memory: Gauge,
    pub stalled_answers: Counter,
    pub state_loads: Counter,
    pub events: Counter,
    pub batch_size: Histogram,
    pub commit_seconds: Histogram,
    pub delivery_seconds: Histogram,
    pub feed_lag: Gauge,
    pub gaps_repaired: Counter,
    pub feed_resets: Counter,
    pub queue_depth: Gauge,
    pub forwarded_commands: Counter,
    pub forwarding_failures: Counter,
    pub writer_restarts: Counter,
    pub redis_up: Gauge,
    pub redis_dropped: Counter,
    pub database_up: Gauge,
    pub disk_free: Gauge,
    pub disk_nearly_full: Gauge,
    pub clock_lead: Gauge,
    pub webhook_deliveries: Counter,
    pub webhook_failures: Counter,
    pub webhooks_failing: Gauge,
    pub check_failures: Counter,
    pub damaged_rows: Counter,
    pub read_pool: PoolMetrics,
    pub write_pool: PoolMetrics,
    pub watch_pool: PoolMetrics,
    closes: Family<Label, Counter>,
    pushes: Family<[(&'static str, &'static str); 2], Counter>,
    requests: Family<Labels<3>, Counter>,
    request_seconds: Family<Labels<2>, Histogram>,
}

pub struct PoolMetrics {
    pub queries: Counter,
    pub in_use: Gauge,
}

/// Keeps a gauge raised for as long as it lives.
pub struct Raised(&'static Gauge);

impl Raised {
    pub fn new(gauge: &'static Gauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for Raised {
    fn drop(&mut self) {
        self.0.dec();
    }
}

fn seconds() -> Histogram {
    Histogram::new(exponential_buckets(0.00025, 2.0, 16))
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

fn plain<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    add(registry, name, help, M::default())
}

impl Metrics {
    fn new() -> Self {
        let mut registry = Registry::with_prefix("tidings");
        let r = &mut registry;
        let queries: Family<Label, Counter> = plain(r, "database_queries", "Statements sent to the database");
        let in_use: Family<Label, Gauge> = plain(r, "database_connections_in_use", "Database connections on loan");
        let pool = |name| PoolMetrics {
            queries: queries.get_or_create_owned(&[("pool", name)]),
            in_use: in_use.get_or_create_owned(&[("pool", name)]),
        };
        let sizes = Histogram::new(exponential_buckets(1.0, 2.0, 11));
        let by_route = Family::new_with_constructor(seconds as fn() -> Histogram);
        Self {
            sockets: plain(r, "sockets", "Open WebSockets"),
            waiting_polls: plain(r, "waiting_polls", "Long polls that wait for an event"),
            turned_away: plain(r, "connections_turned_away", "Connections refused for lack of open files"),
            answer_memory: plain(r, "answer_memory_bytes", "Memory that is reserved or held for unsent answers"),
            stalled_answers: plain(r, "stalled_answers", "Connections closed because they took no more of an answer"),
            state_loads: plain(r, "state_loads", "Loads of a user's memberships into the hub"),
            events: plain(r, "events", "Logged events that this node has applied"),
            batch_size: add(r, "batch_size", "Commands in a write transaction", sizes),
            commit_seconds: add(r, "commit_seconds", "Duration of a write transaction", seconds()),
            delivery_seconds: add(
                r,
                "delivery_seconds",
                "From an event's transaction to the sockets' queues",
                seconds(),
            ),
            feed_lag: plain(r, "feed_lag", "Events that the feeds were behind the database at the last check"),
            gaps_repaired: plain(r, "gaps_repaired", "Times a feed read events from the database"),
            feed_resets: plain(r, "feed_resets", "Times a feed found its log rewound or pruned, and started afresh"),
            forwarded_commands: plain(r, "forwarded_commands", "Commands that a tenant's leader decided for this node"),
            forwarding_failures: plain(
                r,
                "forwarding_failures",
                "Times a leader failed, and this node took the lock instead",
            ),
            queue_depth: plain(r, "queue_depth", "Commands that wait for a writer or are being written"),
            redis_up: plain(r, "redis_up", "1 while probes come back through Redis"),
            redis_dropped: plain(r, "redis_dropped", "Messages between nodes that this node dropped"),
            writer_restarts: plain(r, "writer_restarts", "Times a writer made no progress, and was started afresh"),
            database_up: plain(r, "database_up", "1 while the database answers"),
            disk_free: plain(r, "disk_free_bytes", "Free room on the disk of the data folder's attachments"),
            disk_nearly_full: plain(
                r,
                "disk_nearly_full",
                "1 while that is below the reserve, or uploads are refused for it",
            ),
            clock_lead: plain(r, "clock_lead_seconds", "How far a tenant's clock is ahead of this node's, at most"),
            webhook_deliveries: plain(r, "webhook_deliveries", "Requests that a webhook's endpoint accepted"),
            webhook_failures: plain(r, "webhook_failures", "Requests to a webhook's endpoint that failed"),
            webhooks_failing: plain(r, "webhook_failing", "Webhooks served by this node whose last request failed"),
            check_failures: plain(r, "message_check_failures", "Times the message check's endpoint gave no verdict"),
            damaged_rows: plain(r, "damaged_rows", "Times background work skipped a row that it cannot read"),
            read_pool: pool("read"),
            write_pool: pool("write"),
            watch_pool: pool("watch"),
            pushes: plain(r, "pushes", "Pushes that were handed to a provider, or tried"),
            closes: plain(r, "socket_closes", "Closed WebSockets"),
            requests: plain(r, "http_requests", "Answered HTTP requests"),
            request_seconds: add(r, "http_request_seconds", "Time to answer an HTTP request", by_route),
            registry,
        }
    }

    pub fn count_close(&self, reason: &'static str) {
        self.closes.get_or_create(&[("reason", reason)]).inc();
    }

    pub fn count_push(&self, provider: &'static str, result: &'static str) {
        self.pushes.get_or_create(&[("provider", provider), ("result", result)]).inc();
    }

    pub fn count_request(&self, method: &str, route: &str, status: u16, took: Duration) {
        let labels = [("method", method.to_owned()), ("route", route.to_owned())];
        self.request_seconds.get_or_create(&labels).observe(took.as_secs_f64());
        let [method, route] = labels;
        self.requests.get_or_create(&[method, route, ("status", status.to_string())]).inc();
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
