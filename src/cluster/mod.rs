//! Redis, as a short cut between nodes. It only carries bytes, and anything it carries may be lost.

mod limits;
mod link;

use crate::{
    metrics::METRICS,
    model::{TenantKey, named::named_enum},
};
use parking_lot::RwLock;
use redis::{Client, IntoConnectionInfo, aio::MultiplexedConnection, io::tcp::TcpSettings};
use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};
use tokio::sync::mpsc;
use uuid::Uuid;

/// Publications that wait for Redis. Any more are dropped.
const OUTGOING: usize = 256;

pub struct Cluster {
    client: Client,
    /// Starts every channel's name. It holds the database's identity, so installations can share a Redis.
    prefix: String,
    node: String,
    outgoing: mpsc::Sender<Publication>,
    commands: RwLock<Option<MultiplexedConnection>>,
    is_healthy: AtomicBool,
}

struct Publication {
    channel: String,
    payload: Vec<u8>,
}

named_enum! {
    /// Batches of the log, typing and presence, a hint that a tenant's row has changed, or a node's check of its own link.
    Topic { Log = "log", Signal = "signal", Policy = "policy", Probe = "probe" }
}

/// What another node published.
pub struct Heard<'a> {
    pub topic: Topic,
    pub tenant: TenantKey,
    pub node: &'a str,
    pub payload: &'a [u8],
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
        let address = url.into_connection_info()?.set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let (outgoing, publications) = mpsc::channel(OUTGOING);
        let cluster = Arc::new(Self {
            client: Client::open(address)?,
            prefix: format!("tidings:{}:", installation.simple()),
            node: format!("{:016x}", rand::random::<u64>()),
            outgoing,
            commands: RwLock::default(),
            is_healthy: AtomicBool::new(false),
        });
        Ok((cluster.clone(), link::maintain(cluster, publications, hear)))
    }

    /// Whether this node's probes come back through Redis.
    pub fn is_healthy(&self) -> bool {
        self.is_healthy.load(Ordering::Relaxed)
    }

    pub fn is_connected(&self) -> bool {
        self.commands.read().is_some()
    }

    pub fn publish(&self, topic: Topic, tenant: TenantKey, payload: Vec<u8>) {
        _ = self.outgoing.try_send(Publication { channel: self.channel(topic, tenant), payload });
    }

    fn channel(&self, topic: Topic, tenant: TenantKey) -> String {
        format!("{}{}:{}:{}", self.prefix, topic.as_str(), tenant.0, self.node)
    }

    fn set_healthy(&self, is_healthy: bool) -> bool {
        METRICS.redis_up.set(is_healthy.into());
        self.is_healthy.swap(is_healthy, Ordering::Relaxed) != is_healthy
    }
}
