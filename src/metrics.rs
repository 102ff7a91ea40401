//! The counters, gauges and histograms that `/metrics` shows. Any module updates them through the global `METRICS`.
//!
//! No label names a user or a tenant, so the number of time series does not grow with them.

use parking_lot::Mutex;
use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};
use slab::Slab;
use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

/// The names and values of a series' `N` labels, where every value is a constant.
type StaticLabels<const N: usize> = [(&'static str, &'static str); N];
/// The names and values of a series' `N` labels, where the values are made at run time.
type OwnedLabels<const N: usize> = [(&'static str, String); N];

/// Every metric of this process. The help texts in `Metrics::new` say what each one measures.
pub struct Metrics {
    registry: Registry,
    pub sockets: Gauge,
    pub waiting_polls: Gauge,
    pub connections_turned_away: Counter,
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
    pub webhook_lag: AgeGauge,
    pub check_failures: Counter,
    pub damaged_rows: Counter,
    pub read_pool: PoolMetrics,
    pub write_pool: PoolMetrics,
    pub watch_pool: PoolMetrics,
    closes: Family<StaticLabels<1>, Counter>,
    pushes: Family<StaticLabels<2>, Counter>,
    requests: Family<OwnedLabels<3>, Counter>,
    request_seconds: Family<OwnedLabels<2>, Histogram>,
}

/// The metrics of one pool of database connections.
pub struct PoolMetrics {
    pub queries: Counter,
    pub in_use: Gauge,
}

/// A guard that adds one to a gauge, and takes it off again when it is dropped.
pub struct GaugeGuard(&'static Gauge);

impl GaugeGuard {
    pub fn new(gauge: &'static Gauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for GaugeGuard {
    fn drop(&mut self) {
        self.0.dec();
    }
}

/// A gauge for the greatest of several ages, in seconds. The ages keep growing between updates.
pub struct AgeGauge {
    gauge: Gauge,
    /// Each guard has an entry here, which holds its last age and when that was set.
    ages: Mutex<Slab<Option<(Duration, Instant)>>>,
}

impl AgeGauge {
    fn refresh(&self) {
        let ages = self.ages.lock();
        let current = ages.iter().filter_map(|(_, entry)| *entry).map(|(age, set_at)| age + set_at.elapsed());
        self.gauge.set(current.max().unwrap_or_default().as_secs() as i64);
    }
}

/// A guard that contributes one age to an [`AgeGauge`] until it is dropped.
pub struct AgeGuard {
    gauge: &'static AgeGauge,
    key: usize,
}

impl AgeGuard {
    pub fn new(gauge: &'static AgeGauge) -> Self {
        Self { gauge, key: gauge.ages.lock().insert(None) }
    }

    /// Sets the age as of now. `None` says that there is nothing that ages.
    pub fn set(&mut self, age: Option<Duration>) {
        self.gauge.ages.lock()[self.key] = age.map(|age| (age, Instant::now()));
    }
}

impl Drop for AgeGuard {
    fn drop(&mut self) {
        self.gauge.ages.lock().remove(self.key);
    }
}

/// Returns a histogram for durations, whose buckets double from a quarter of a millisecond to about 8 seconds.
fn duration_histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.00025, 2.0, 16))
}

/// Registers `metric`, and returns a handle that updates it.
fn register_with<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

/// Registers a metric that needs no setting up: a counter, a gauge or a family of them.
fn register<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    register_with(registry, name, help, M::default())
}

impl Metrics {
    fn new() -> Self {
        let mut registry = Registry::with_prefix("tidings");
        let r = &mut registry;
        let queries: Family<StaticLabels<1>, Counter> =
            register(r, "database_queries", "Statements sent to the database");
        let in_use: Family<StaticLabels<1>, Gauge> =
            register(r, "database_connections_in_use", "Database connections on loan");
        let pool = |name| PoolMetrics {
            queries: queries.get_or_create_owned(&[("pool", name)]),
            in_use: in_use.get_or_create_owned(&[("pool", name)]),
        };

        // The buckets double from 1 to 1,024 commands.
        let batch_sizes = Histogram::new(exponential_buckets(1.0, 2.0, 11));
        let durations_by_route = Family::new_with_constructor(duration_histogram as fn() -> Histogram);

        Self {
            sockets: register(r, "sockets", "Open WebSockets"),
            waiting_polls: register(r, "waiting_polls", "Long polls that wait for an event"),
            connections_turned_away: register(
                r,
                "connections_turned_away",
                "Connections refused for lack of open files",
            ),
            answer_memory: register(r, "answer_memory_bytes", "Memory that is reserved or held for unsent answers"),
            stalled_answers: register(
                r,
                "stalled_answers",
                "Connections closed because they took no more of an answer",
            ),
            state_loads: register(r, "state_loads", "Loads of a user's memberships into the hub"),
            events: register(r, "events", "Logged events that this node has applied"),
            batch_size: register_with(r, "batch_size", "Commands in a write transaction", batch_sizes),
            commit_seconds: register_with(r, "commit_seconds", "Duration of a write transaction", duration_histogram()),
            delivery_seconds: register_with(
                r,
                "delivery_seconds",
                "From an event's transaction to the sockets' queues",
                duration_histogram(),
            ),
            feed_lag: register(r, "feed_lag", "Events that the feeds were behind the database at the last check"),
            gaps_repaired: register(r, "gaps_repaired", "Times a feed read events from the database"),
            feed_resets: register(r, "feed_resets", "Times a feed found its log rewound or pruned, and started afresh"),
            forwarded_commands: register(
                r,
                "forwarded_commands",
                "Commands that a tenant's leader decided for this node",
            ),
            forwarding_failures: register(
                r,
                "forwarding_failures",
                "Times a leader failed, and this node took the lock instead",
            ),
            queue_depth: register(r, "queue_depth", "Commands that wait for a writer or are being written"),
            redis_up: register(r, "redis_up", "1 while probes come back through Redis"),
            redis_dropped: register(r, "redis_dropped", "Messages between nodes that this node dropped"),
            writer_restarts: register(r, "writer_restarts", "Times a writer made no progress, and was started afresh"),
            database_up: register(r, "database_up", "1 while the database answers"),
            disk_free: register(r, "disk_free_bytes", "Free room on the disk of the data folder's attachments"),
            disk_nearly_full: register(
                r,
                "disk_nearly_full",
                "1 while that is below the reserve, or uploads are refused for it",
            ),
            clock_lead: register(r, "clock_lead_seconds", "How far a tenant's clock is ahead of this node's, at most"),
            webhook_deliveries: register(r, "webhook_deliveries", "Requests that a webhook's endpoint accepted"),
            webhook_failures: register(r, "webhook_failures", "Requests to a webhook's endpoint that failed"),
            webhooks_failing: register(r, "webhook_failing", "Webhooks served by this node with a failing request"),
            webhook_lag: AgeGauge {
                gauge: register(r, "webhook_lag_seconds", "How long the oldest event that a webhook owes has been due"),
                ages: Mutex::default(),
            },
            check_failures: register(r, "message_check_failures", "Times the message check's endpoint gave no verdict"),
            damaged_rows: register(r, "damaged_rows", "Times background work skipped a row that it cannot read"),
            read_pool: pool("read"),
            write_pool: pool("write"),
            watch_pool: pool("watch"),
            pushes: register(r, "pushes", "Pushes that were handed to a provider, or tried"),
            closes: register(r, "socket_closes", "Closed WebSockets"),
            requests: register(r, "http_requests", "Answered HTTP requests"),
            request_seconds: register_with(
                r,
                "http_request_seconds",
                "Time to answer an HTTP request",
                durations_by_route,
            ),
            registry,
        }
    }

    /// Counts a closed WebSocket.
    pub fn count_close(&self, reason: &'static str) {
        self.closes.get_or_create(&[("reason", reason)]).inc();
    }

    pub fn count_push(&self, provider: &'static str, result: &'static str) {
        self.pushes.get_or_create(&[("provider", provider), ("result", result)]).inc();
    }

    /// Counts an answered HTTP request. `route` must be a pattern such as `/v1/messages/{id}`. With the real path, each
    /// id would add a time series.
    pub fn count_request(&self, method: &str, route: &str, status: u16, took: Duration) {
        let labels = [("method", method.to_owned()), ("route", route.to_owned())];
        self.request_seconds.get_or_create(&labels).observe(took.as_secs_f64());

        let [method, route] = labels;
        self.requests.get_or_create(&[method, route, ("status", status.to_string())]).inc();
    }

    /// Returns all metrics as OpenMetrics text.
    pub fn render(&self) -> String {
        self.webhook_lag.refresh();
        let mut text = String::new();
        _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
