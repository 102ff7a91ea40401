//! Lets the nodes of one installation send each other messages through Redis pub/sub, and share rate limits there.
//!
//! Redis is only a short cut. Any message may be lost, and whatever must not be lost is in the database as well.

mod address;
mod byte_budget;
mod envelope;
mod inbox;
mod limits;
mod link;
mod outgoing;

pub use self::{
    envelope::{Envelope, Topic},
    inbox::{Inbox, QueuedEnvelope},
};

use self::{address::RedisAddress, envelope::EnvelopeHeader, limits::CountingMethod, outgoing::Outgoing};
use crate::{
    crypto::Keyring,
    metrics::METRICS,
    model::{TenantKey, Timestamp},
};
use parking_lot::RwLock;
use redis::aio::MultiplexedConnection;
use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering},
};
use uuid::Uuid;

const VERSION_SUFFIX: &str = concat!("-", env!("CARGO_PKG_VERSION"));

/// This node's end of Redis.
pub struct Cluster {
    address: RedisAddress,
    /// The database's identity. It is part of every channel and key, so that installations can share a Redis.
    installation: String,
    /// This node's name: its start time, a random number and its version. Names therefore sort by age.
    node: String,
    keys: Arc<Keyring>,
    outgoing: Outgoing,
    /// While Redis is connected, this holds the connection for commands, and how the server lets it count.
    commands: RwLock<Option<(MultiplexedConnection, CountingMethod)>>,
    is_healthy: AtomicBool,
    links_lost: AtomicU64,
}

impl Cluster {
    /// Also returns the task that keeps the link up, and calls `receive` with each message from another node. Redis
    /// need not be running yet.
    pub fn new<F>(
        url: &str,
        installation: Uuid,
        keys: Arc<Keyring>,
        receive: F,
    ) -> anyhow::Result<(Arc<Self>, impl Future<Output = ()> + use<F>)>
    where
        F: Fn(Envelope) + Send + Sync,
    {
        let (outgoing, publications) = Outgoing::new();
        let cluster = Arc::new(Self {
            address: RedisAddress::parse(url)?,
            installation: installation.simple().to_string(),
            node: format!("{:016x}{:08x}{VERSION_SUFFIX}", Timestamp::now().0, rand::random::<u32>()),
            keys,
            outgoing,
            commands: RwLock::default(),
            is_healthy: AtomicBool::new(false),
            links_lost: AtomicU64::new(0),
        });
        let link = link::maintain(cluster.clone(), publications, receive);
        Ok((cluster, link))
    }

    pub fn node(&self) -> &str {
        &self.node
    }

    /// Tells whether `node` runs this version, and started before this one.
    pub fn is_older_of_same_version(&self, node: &str) -> bool {
        node.ends_with(VERSION_SUFFIX) && *node < *self.node
    }

    /// Tells whether this node's probes come back through Redis.
    pub fn is_healthy(&self) -> bool {
        self.is_healthy.load(Ordering::Relaxed)
    }

    /// Returns the number of the link to Redis while it is healthy. If that has changed, messages may have been lost.
    pub fn link(&self) -> Option<u64> {
        self.is_healthy().then(|| self.links_lost.load(Ordering::Relaxed))
    }

    pub fn is_connected(&self) -> bool {
        self.commands.read().is_some()
    }

    /// Sends the payload to all other nodes, or drops it if too much is waiting already.
    pub fn publish(&self, topic: Topic, tenant: TenantKey, payload: &[u8]) {
        if let Some(envelope) = self.seal(topic, tenant, None, payload) {
            self.outgoing.push_or_drop(None, envelope);
        }
    }

    /// Waits for room instead of dropping the payload, and leaves the room of [`Self::publish`] free.
    pub async fn publish_when_room(&self, topic: Topic, tenant: TenantKey, payload: &[u8]) {
        if let Some(envelope) = self.seal(topic, tenant, None, payload) {
            self.outgoing.push_when_room(envelope).await;
        }
    }

    /// Sends the payload to one node. It keeps its order with what this node publishes.
    pub fn send_to(&self, node: &str, topic: Topic, tenant: TenantKey, payload: &[u8]) {
        if let Some(envelope) = self.seal(topic, tenant, Some(node), payload) {
            self.outgoing.push_or_drop(Some(node.into()), envelope);
        }
    }

    /// Returns the payload of another node's message, or `None` if this node cannot open it.
    pub fn open(&self, envelope: &Envelope) -> Option<Vec<u8>> {
        envelope.open(&self.keys, &self.node)
    }

    fn seal(&self, topic: Topic, tenant: TenantKey, recipient: Option<&str>, payload: &[u8]) -> Option<Vec<u8>> {
        let header = EnvelopeHeader { topic, tenant, sender: &self.node, recipient };
        header.seal(&self.keys, payload).ok()
    }

    /// Each node has a channel, and all share one more. Tenants have none of their own, since many managed servers do
    /// not let a client subscribe to a pattern.
    fn channel(&self, node: Option<&str>) -> String {
        format!("tidings:{}:{}", self.installation, node.unwrap_or("all"))
    }

    /// Returns whether that was a change.
    fn set_healthy(&self, is_healthy: bool) -> bool {
        METRICS.redis_up.set(is_healthy.into());
        let was_healthy = self.is_healthy.swap(is_healthy, Ordering::Relaxed);
        was_healthy != is_healthy
    }
}
