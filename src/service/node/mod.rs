//! The running node, its tenants, and who is calling.

mod answers;
mod auditing;
mod caller;
mod capacity;
mod connect_reads;
mod fixed_quota;
mod identity;
mod limiter;
mod peers;
mod profile_changes;
mod shares;
pub(super) mod signals;
mod tenant;

pub use self::{
    answers::{AnswerLease, BUFFERED_JSON, Recipient, item_bytes, unanswered_write},
    caller::Caller,
    identity::Credentials,
    shares::Turn,
    tenant::{STEP, Tenant},
};

use self::{capacity::Capacity, limiter::Limiter};
use crate::{
    auth::Trust,
    cluster::{Cluster, Heard},
    config::Config,
    fanout::Transport,
    files::{Disk, Files},
    model::{Budget, Close, Code, DEFAULT_TENANT, Error, Result, TenantKey, is_tenant_id},
    outbound::Sender,
    store::Store,
};
use anyhow::Context;
use dashmap::DashMap;
use std::{
    net::IpAddr,
    sync::{Arc, OnceLock},
    time::Duration,
};
use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout_at},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// Sockets close in steps, so that their clients do not all come back in the same moment.
const CLOSING_STEP: Duration = Duration::from_millis(20);
const CLOSING_STEPS: usize = 100;

/// One running server.
pub struct Node {
    pub config: Config,
    /// Cancelled when the node takes no more writes or listeners.
    pub stopping: CancellationToken,
    /// The tasks that hold a client's connection.
    pub connections: TaskTracker,
    pub capacity: Capacity,
    pub(super) failed_logins: Option<Limiter<IpAddr>>,
    pub(super) store: Store,
    pub(super) files: Files,
    pub(super) disk: Disk,
    pub(super) sender: Arc<Sender>,
    /// A webhook was made or deleted on this node.
    pub(super) webhooks_changed: Notify,
    /// A device was added on this node.
    pub(super) devices_changed: Notify,
    pub(super) cluster: Option<Arc<Cluster>>,
    pub(super) default_trust: Trust,
    pub(super) writers: TaskTracker,
    /// The tenants that have been used on this node.
    tenants: Arc<DashMap<TenantKey, Arc<Tenant>>>,
    tenant_keys: DashMap<String, TenantKey>,
    /// Set at the signal to stop.
    stop_by: OnceLock<Instant>,
}

impl Node {
    pub async fn start(config: Config) -> anyhow::Result<Arc<Self>> {
        let default_trust = config.trust()?;
        let capacity = Capacity::new(&config);
        let failed_logins = config.rate_limits.rate(Budget::FailedLogins);
        let failed_logins = failed_logins.and_then(|rate| Limiter::new(Budget::FailedLogins.as_str(), rate));
        let files = config.attachments.files(&config.data_dir)?;
        let sender = Arc::new(Sender::new(config.webhooks_allow_private, "TIDINGS_WEBHOOKS_ALLOW_PRIVATE"));
        let store = open_store(&config).await?;
        let disk = Disk::new(&config.data_dir, config.attachments.disk_reserve_bytes);
        disk.update_metrics().await?;
        let tenants = Arc::<DashMap<TenantKey, Arc<Tenant>>>::default();
        let cluster = match config.redis_url()? {
            Some(url) => Some(join_cluster(&url, &store, tenants.clone()).await?),
            None => None,
        };
        let (stopping, connections, writers, webhooks_changed, devices_changed, tenant_keys, stop_by) =
            Default::default();
        let node = Arc::new(Self {
            config,
            stopping,
            connections,
            capacity,
            failed_logins,
            store,
            files,
            disk,
            sender,
            webhooks_changed,
            devices_changed,
            cluster,
            default_trust,
            writers,
            tenants,
            tenant_keys,
            stop_by,
        });
        node.tenant(DEFAULT_TENANT).await?;

        Ok(node)
    }

    pub fn check_ready(&self) -> Result<()> {
        if self.stop_by.get().is_some() {
            return Err(Error::shutting_down());
        }
        self.store.require_writable()?;
        self.tenants.iter().try_for_each(|tenant| tenant.feed.check_unobstructed())
    }

    /// `None` if no Redis is configured.
    pub fn redis_is_healthy(&self) -> Option<bool> {
        self.cluster.as_ref().map(|cluster| cluster.is_healthy())
    }

    pub(super) async fn tenant(&self, id: &str) -> Result<Arc<Tenant>> {
        let key = self.tenant_keys.get(id).map(|key| *key);
        if let Some(tenant) = key.and_then(|key| self.tenants.get(&key)) {
            return Ok(tenant.clone());
        }
        Box::pin(self.load_tenant(id)).await
    }

    async fn load_tenant(&self, id: &str) -> Result<Arc<Tenant>> {
        let unknown = || Code::Unauthenticated.because("no such tenant");
        if !is_tenant_id(id) {
            return Err(unknown());
        }
        let mut db = self.store.reader().await?;
        let record = db.tenant(id).await?.ok_or_else(unknown)?;
        let head = db.head(record.key).await?;
        let bans = db.ban_ends(record.key).await?;
        self.tenant_keys.insert(id.to_owned(), record.key);
        let key = record.key;
        let start = || {
            let (tenant, inbox) = Tenant::start(self, record, bans, head);
            tokio::spawn(peers::listen(Arc::downgrade(&tenant), inbox));
            tenant
        };
        Ok(self.tenants.entry(key).or_insert_with(start).clone())
    }

    /// For a tenant that a restore has undone. Its id may name another by now.
    pub(super) fn retire(&self, tenant: &Tenant) -> Result<()> {
        if tenant.id == DEFAULT_TENANT {
            return Err(Code::Unavailable.because("the database is being restored"));
        }
        tracing::warn!(tenant = tenant.id, "this tenant is no longer in the database");
        self.tenant_keys.remove_if(&tenant.id, |_, key| *key == tenant.key);
        self.tenants.remove(&tenant.key);
        tenant.retired.cancel();
        tenant.fanout.close_all(Close::Restart);
        Ok(())
    }

    pub(super) fn active_tenants(&self) -> Vec<Arc<Tenant>> {
        self.tenants.iter().map(|tenant| tenant.clone()).collect()
    }

    /// Stops taking writes, finishes the accepted ones, and sends every client away.
    pub async fn drain(&self) {
        tracing::info!("stopping");
        let stop_by = self.stop_by();
        sleep(self.config.shutdown_delay).await;
        self.stopping.cancel();
        self.writers.close();
        _ = timeout_at(stop_by, async {
            self.writers.wait().await;
            let outboxes = self.active_tenants().into_iter().flat_map(|tenant| tenant.fanout.outboxes());
            let (sockets, polls): (Vec<_>, Vec<_>) = outboxes.partition(|outbox| outbox.transport == Transport::Socket);
            polls.iter().for_each(|poll| poll.close(Close::Restart));
            let step = CLOSING_STEP.min(self.config.shutdown_timeout / 2 / CLOSING_STEPS as u32);
            for group in sockets.chunks(sockets.len().div_ceil(CLOSING_STEPS).max(1)) {
                group.iter().for_each(|socket| socket.close(Close::Restart));
                sleep(step).await;
            }
        })
        .await;
    }

    /// Waits for the last connections, but not beyond the shutdown timeout.
    pub async fn finish(&self) {
        self.connections.close();
        let finishing = async {
            self.connections.wait().await;
            signals::take_leave(self).await;
            self.store.close().await;
        };
        if timeout_at(self.stop_by(), finishing).await.is_err() {
            tracing::warn!(connections = self.connections.len(), "the shutdown timeout has passed");
        }
    }

    fn stop_by(&self) -> Instant {
        *self.stop_by.get_or_init(|| Instant::now() + self.config.shutdown_delay + self.config.shutdown_timeout)
    }
}

/// Opens and migrates the database, and makes sure that the keys can open what it holds.
pub async fn open_store(config: &Config) -> anyhow::Result<Store> {
    let keys = Arc::new(config.keys()?);
    let store = Store::open(
        &config.database()?,
        keys.clone(),
        config.database_connections.into(),
        config.attachments.link_lifetime,
    )
    .await?;
    let mut db = store.writer().await?;
    // Nothing is written unless it must be, so that a node starts on a full disk.
    db.begin_write().await?;
    let in_use = db.keys_in_use().await?;
    keys.require_all(in_use.iter().copied())?;
    if !in_use.contains(&keys.sealing_key()) || store.is_shared() {
        db.insert_tenant(DEFAULT_TENANT).await?;
        db.skip_taken_user_numbers().await?;
        db.record_key_in_use(keys.sealing_key()).await?;
    }
    db.commit().await?;
    Ok(store)
}

async fn join_cluster(
    url: &str,
    store: &Store,
    tenants: Arc<DashMap<TenantKey, Arc<Tenant>>>,
) -> anyhow::Result<Arc<Cluster>> {
    let installation = store.writer().await?.installation_id().await?;
    let hear = move |heard: Heard| {
        if let Some(tenant) = tenants.get(&heard.tenant) {
            tenant.inbox.push_or_drop(&heard);
        }
    };
    let (cluster, link) = Cluster::new(url, installation, hear).context("TIDINGS_REDIS_URL cannot be read")?;
    tokio::spawn(link);
    Ok(cluster)
}
