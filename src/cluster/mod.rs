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

/// This node's link to Redis, and through that to the other nodes.
pub struct Cluster {
    address: RedisAddress,
    /// The database's identity. It is part of every channel and key, so that installations can share a Redis.
    installation: String,
    /// This node's name: its start time, a random number and its version. Names therefore sort by age.
    node: String,
    keys: Arc<Keyring>,
    outgoing: Outgoing,
    /// While Redis is connected, this holds the connection for commands, and the way of counting calls for rate limits
    /// that the server allows.
    commands: RwLock<Option<(MultiplexedConnection, CountingMethod)>>,
    is_healthy: AtomicBool,
    links_lost: AtomicU64,
}

impl Cluster {
    /// Returns the cluster, and a task for the caller to spawn. The task keeps Redis connected, and calls `receive`
    /// with each message from another node. Redis need not be running yet.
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

    /// Tells whether Redis is passing messages on. The node tests that by sending probes to itself.
    pub fn is_healthy(&self) -> bool {
        self.is_healthy.load(Ordering::Relaxed)
    }

    /// Returns a number that rises each time that the link to Redis is lost, or `None` while it is unhealthy. If two
    /// calls give different numbers, messages may have been lost in between.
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

    /// Works like [`Self::publish`], but waits for room instead of dropping the payload. Such messages have a byte
    /// limit of their own, so they never take the room of urgent ones.
    pub async fn publish_when_room(&self, topic: Topic, tenant: TenantKey, payload: &[u8]) {
        if let Some(envelope) = self.seal(topic, tenant, None, payload) {
            self.outgoing.push_when_room(envelope).await;
        }
    }

    /// Sends the payload to one node. It is queued with the messages to all nodes, so the two kinds stay in order.
    pub fn send_to(&self, node: &str, topic: Topic, tenant: TenantKey, payload: &[u8]) {
        if let Some(envelope) = self.seal(topic, tenant, Some(node), payload) {
            self.outgoing.push_or_drop(Some(node.into()), envelope);
        }
    }

    /// Returns the payload of another node's message, or `None` if this node cannot open it.
    pub fn open(&self, envelope: &Envelope) -> Option<Vec<u8>> {
        envelope.open(&self.keys, &self.node)
    }

    /// Encrypts the payload and puts a header in front, which gives the bytes to publish.
    fn seal(&self, topic: Topic, tenant: TenantKey, recipient: Option<&str>, payload: &[u8]) -> Option<Vec<u8>> {
        let header = EnvelopeHeader { topic, tenant, sender: &self.node, recipient };
        header.seal(&self.keys, payload).ok()
    }

    /// Returns the channel of one node, or for `None` the channel that all nodes share. Tenants have no channels of
    /// their own, since that would need a subscription to a pattern, which many managed servers forbid.
    fn channel(&self, node: Option<&str>) -> String {
        format!("tidings:{}:{}", self.installation, node.unwrap_or("all"))
    }

    /// Records whether the link works, and returns whether that is a change.
    fn set_healthy(&self, is_healthy: bool) -> bool {
        METRICS.redis_up.set(is_healthy.into());
        let was_healthy = self.is_healthy.swap(is_healthy, Ordering::Relaxed);
        was_healthy != is_healthy
    }
}
