//! Redis, as a short cut between nodes. It only carries bytes, and anything it carries may be lost.

mod address;
mod inbox;
mod limits;
mod link;
mod outgoing;

pub use inbox::{Inbox, Received};

use crate::{
    metrics::METRICS,
    model::{TenantKey, Timestamp, named::named_enum},
};
use address::Address;
use limits::Counting;
use outgoing::Outgoing;
use parking_lot::RwLock;
use redis::aio::MultiplexedConnection;
use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering},
};
use uuid::Uuid;

const VERSION_SUFFIX: &str = concat!("-", env!("CARGO_PKG_VERSION"));

pub struct Cluster {
    address: Address,
    /// The database's identity is in every name, so installations can share a Redis.
    installation: String,
    /// Its start time, a random number and its version. Names therefore sort by when their nodes started.
    node: String,
    outgoing: Outgoing,
    commands: RwLock<Option<(MultiplexedConnection, Counting)>>,
    is_healthy: AtomicBool,
    links_lost: AtomicU64,
}

named_enum! {
    /// Batches of the log, typing and presence, a hint that a tenant's row has changed, a node's check of its own
    /// link, and what one writer tells one other.
    Topic {
        Log = "log", Signal = "signal", Policy = "policy", Probe = "probe", Writer = "writer",
    }
}

/// What another node published.
pub struct Heard<'a> {
    pub topic: Topic,
    pub tenant: TenantKey,
    pub node: &'a str,
    pub payload: &'a [u8],
}

impl<'a> Heard<'a> {
    fn open(envelope: &'a [u8]) -> Option<Self> {
        let mut parts = envelope.splitn(4, |&byte| byte == b':');
        let mut text = || str::from_utf8(parts.next()?).ok();
        let topic = text()?.parse().ok()?;
        let tenant = TenantKey(text()?.parse().ok()?);
        let node = text()?;
        Some(Self { topic, tenant, node, payload: parts.next()? })
    }
}

impl Cluster {
    /// Also gives the task that keeps the link up and passes on what it hears. Redis need not be running yet.
    pub fn new<F>(
        url: &str,
        installation: Uuid,
        hear: F,
    ) -> anyhow::Result<(Arc<Self>, impl Future<Output = ()> + use<F>)>
    where
        F: Fn(Heard) + Send + Sync,
    {
        let (outgoing, publications) = Outgoing::new();
        let cluster = Arc::new(Self {
            address: Address::parse(url)?,
            installation: installation.simple().to_string(),
            node: format!("{:016x}{:08x}{VERSION_SUFFIX}", Timestamp::now().0, rand::random::<u32>()),
            outgoing,
            commands: RwLock::default(),
            is_healthy: AtomicBool::new(false),
            links_lost: AtomicU64::new(0),
        });
        Ok((cluster.clone(), link::maintain(cluster, publications, hear)))
    }

    pub fn node(&self) -> &str {
        &self.node
    }

    /// Whether `node` runs this version, and started before this one.
    pub fn is_older_twin(&self, node: &str) -> bool {
        node.ends_with(VERSION_SUFFIX) && *node < *self.node
    }

    /// Whether this node's probes come back through Redis.
    pub fn is_healthy(&self) -> bool {
        self.is_healthy.load(Ordering::Relaxed)
    }

    /// Names the link to Redis while it is healthy. If the number has changed, messages may have been lost.
    pub fn link(&self) -> Option<u64> {
        self.is_healthy().then(|| self.links_lost.load(Ordering::Relaxed))
    }

    pub fn is_connected(&self) -> bool {
        self.commands.read().is_some()
    }

    pub fn publish(&self, topic: Topic, tenant: TenantKey, payload: Vec<u8>) {
        self.outgoing.push_or_drop(None, self.envelope(topic, tenant, &payload));
    }

    /// Waits for room instead of dropping the payload, and leaves the room of [`Self::publish`] free.
    pub async fn publish_when_room(&self, topic: Topic, tenant: TenantKey, payload: Vec<u8>) {
        self.outgoing.push_when_room(self.envelope(topic, tenant, &payload)).await;
    }

    /// It keeps its order with what this node publishes.
    pub fn send_to(&self, node: &str, topic: Topic, tenant: TenantKey, payload: Vec<u8>) {
        self.outgoing.push_or_drop(Some(node.into()), self.envelope(topic, tenant, &payload));
    }

    /// One for each node and one for all, whatever the tenants, since many managed servers allow no patterns.
    fn channel(&self, node: Option<&str>) -> String {
        format!("tidings:{}:{}", self.installation, node.unwrap_or("all"))
    }

    fn envelope(&self, topic: Topic, tenant: TenantKey, payload: &[u8]) -> Vec<u8> {
        [format!("{}:{}:{}:", topic.as_str(), tenant.0, self.node).as_bytes(), payload].concat()
    }

    fn set_healthy(&self, is_healthy: bool) -> bool {
        METRICS.redis_up.set(is_healthy.into());
        self.is_healthy.swap(is_healthy, Ordering::Relaxed) != is_healthy
    }
}
