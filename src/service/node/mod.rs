//! A node is one running server process. This file starts it, loads each tenant (an app with its own users and
//! settings) when that is first used, and shuts the node down in order. The modules below it identify callers and hold
//! them to their limits.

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
mod read_access;
mod shares;
pub(super) mod signals;
mod tenant;

pub use self::{
    answers::{AnswerRecipient, AnswerReservation, BUFFERED_JSON, item_bytes, unanswered_write},
    caller::Caller,
    identity::Credentials,
    shares::Permits,
    tenant::{BULK_ROWS, Tenant},
};

use self::{capacity::Capacity, limiter::Limiter};
use crate::{
    auth::Trust,
    cluster::{Cluster, Envelope},
    config::Config,
    fanout::Transport,
    files::{Disk, Files},
    model::{Budget, CloseReason, Code, DEFAULT_TENANT, Error, Result, TenantKey, is_tenant_id},
    outbound::GuardedClient,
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

/// At shutdown, sockets are closed in groups, so that their clients do not all reconnect at the same moment. This is
/// the longest pause between two groups.
const CLOSING_PAUSE: Duration = Duration::from_millis(20);
const CLOSING_GROUPS: usize = 100;

/// One running server, with all that its tenants share.
pub struct Node {
    pub config: Config,
    /// This is cancelled when the node takes no more writes, sockets or polls.
    pub stopping: CancellationToken,
    /// The tasks that hold a client's connection.
    pub connections: TaskTracker,
    pub capacity: Capacity,
    /// Limits the failed logins from each address, unless that limit is off.
    pub(super) failed_logins: Option<Limiter<IpAddr>>,
    pub(super) store: Store,
    pub(super) files: Files,
    pub(super) disk: Disk,
    /// The HTTP client for calls to an app's endpoints: its webhooks, and the check that approves messages.
    pub(super) sender: Arc<GuardedClient>,
    /// Wakes the timer that runs webhooks, when one is made, changed or deleted on this node.
    pub(super) webhooks_changed: Notify,
    /// Wakes the timer that sends pushes, when a device is added on this node.
    pub(super) devices_changed: Notify,
    /// The link to the other nodes, if Redis is configured.
    pub(super) cluster: Option<Arc<Cluster>>,
    /// The default tenant's secrets, which come from the node's settings and not from the database.
    pub(super) default_trust: Trust,
    /// The tenants' writers and the dispatchers of webhooks and pushes. Shutdown waits for them before it sends clients
    /// away.
    pub(super) writers: TaskTracker,
    /// The tenants that have been used on this node.
    tenants: Arc<DashMap<TenantKey, Arc<Tenant>>>,
    /// Maps each tenant's id, by which callers name it, to its number in the database.
    tenant_keys: DashMap<String, TenantKey>,
    /// The deadline of the shutdown, which is set at the signal to stop.
    stop_by: OnceLock<Instant>,
}

impl Node {
    /// Opens the database, joins the other nodes, and loads the default tenant.
    pub async fn start(config: Config) -> anyhow::Result<Arc<Self>> {
        let default_trust = config.trust()?;
        let capacity = Capacity::new(&config);
        let failed_login_rate = config.rate_limits.rate(Budget::FailedLogins);
        let failed_logins = failed_login_rate.and_then(|rate| Limiter::new(Budget::FailedLogins.as_str(), rate));
        let files = config.attachments.files(&config.data_dir)?;
        let sender = Arc::new(GuardedClient::new(config.webhooks_allow_private, "TIDINGS_WEBHOOKS_ALLOW_PRIVATE"));

        let store = open_store(&config).await?;
        let disk = Disk::new(&config.data_dir, config.attachments.disk_reserve_bytes);
        disk.update_metrics().await?;
        let tenants = Arc::<DashMap<TenantKey, Arc<Tenant>>>::default();
        let cluster = match config.redis_url()? {
            Some(url) => Some(join_cluster(&url, &store, tenants.clone()).await?),
            None => None,
        };

        let node = Arc::new(Self {
            config,
            stopping: CancellationToken::new(),
            connections: TaskTracker::new(),
            capacity,
            failed_logins,
            store,
            files,
            disk,
            sender,
            webhooks_changed: Notify::new(),
            devices_changed: Notify::new(),
            cluster,
            default_trust,
            writers: TaskTracker::new(),
            tenants,
            tenant_keys: DashMap::new(),
            stop_by: OnceLock::new(),
        });
        node.tenant(DEFAULT_TENANT).await?;

        Ok(node)
    }

    /// Fails if the node is stopping, cannot write to the database, or cannot read an event in a tenant's log.
    pub fn check_ready(&self) -> Result<()> {
        if self.stop_by.get().is_some() {
            return Err(Error::shutting_down());
        }
        self.store.require_writable()?;
        self.tenants.iter().try_for_each(|tenant| tenant.feed.check_readable())
    }

    /// Returns `None` if no Redis is configured.
    pub fn redis_is_healthy(&self) -> Option<bool> {
        self.cluster.as_ref().map(|cluster| cluster.is_healthy())
    }

    /// Returns the running tenant with this id, and starts it if this is its first use on this node.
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
        // The head is the position of the newest event in the tenant's log.
        let head = db.head(record.key).await?;
        let bans = db.ban_ends(record.key).await?;

        let key = record.key;
        self.tenant_keys.insert(id.to_owned(), key);
        let start = || {
            let (tenant, inbox) = Tenant::start(self, record, bans, head);
            tokio::spawn(peers::listen(Arc::downgrade(&tenant), inbox));
            tenant
        };
        // Another call may have started the tenant during the reads above.
        Ok(self.tenants.entry(key).or_insert_with(start).clone())
    }

    /// Stops serving a tenant that is gone from the database, because an older backup was restored.
    pub(super) fn retire(&self, tenant: &Tenant) -> Result<()> {
        if tenant.id == DEFAULT_TENANT {
            return Err(Code::Unavailable.because("the database is being restored"));
        }
        tracing::warn!(tenant = tenant.id, "this tenant is no longer in the database");
        // The id may name another tenant by now.
        self.tenant_keys.remove_if(&tenant.id, |_, key| *key == tenant.key);
        self.tenants.remove(&tenant.key);
        tenant.retired.cancel();
        tenant.fanout.close_all(CloseReason::Restart);
        Ok(())
    }

    pub(super) fn active_tenants(&self) -> Vec<Arc<Tenant>> {
        self.tenants.iter().map(|tenant| tenant.clone()).collect()
    }

    /// Stops taking writes, finishes the accepted ones, and sends every client away.
    pub async fn drain(&self) {
        tracing::info!("stopping");
        let stop_by = self.stop_by();
        // Setting the deadline makes `check_ready` fail. The delay gives a load balancer time to notice that.
        sleep(self.config.shutdown_delay).await;

        self.stopping.cancel();
        self.writers.close();
        let draining = async {
            self.writers.wait().await;
            self.close_clients().await;
        };
        _ = timeout_at(stop_by, draining).await;
    }

    /// Ends all long polls at once, and closes the sockets group by group within half of the shutdown timeout.
    async fn close_clients(&self) {
        let outboxes = self.active_tenants().into_iter().flat_map(|tenant| tenant.fanout.outboxes());
        let (sockets, polls): (Vec<_>, Vec<_>) = outboxes.partition(|outbox| outbox.transport == Transport::Socket);
        for poll in &polls {
            poll.close(CloseReason::Restart);
        }

        let pause = CLOSING_PAUSE.min(self.config.shutdown_timeout / 2 / CLOSING_GROUPS as u32);
        let group_size = sockets.len().div_ceil(CLOSING_GROUPS).max(1);
        for group in sockets.chunks(group_size) {
            for socket in group {
                socket.close(CloseReason::Restart);
            }
            sleep(pause).await;
        }
    }

    /// Waits for the last connections and closes the database, but not beyond the shutdown timeout.
    pub async fn finish(&self) {
        self.connections.close();
        let finishing = async {
            self.connections.wait().await;
            signals::announce_shutdown(self).await;
            self.store.close().await;
        };
        if timeout_at(self.stop_by(), finishing).await.is_err() {
            tracing::warn!(connections = self.connections.len(), "the shutdown timeout has passed");
        }
    }

    /// Returns the deadline of the shutdown. The first call sets it.
    fn stop_by(&self) -> Instant {
        *self.stop_by.get_or_init(|| Instant::now() + self.config.shutdown_delay + self.config.shutdown_timeout)
    }
}

/// Opens and migrates the database, and checks that this node has every encryption key that its data needs.
pub async fn open_store(config: &Config) -> anyhow::Result<Store> {
    let keys = Arc::new(config.encryption_keys()?);
    let database = config.database()?;
    let connections = config.database_connections.into();
    let store = Store::open(&database, keys.clone(), connections, config.attachments.link_lifetime).await?;

    let mut db = store.writer().await?;
    db.begin_write().await?;
    let in_use = db.keys_in_use().await?;
    keys.require_all(in_use.iter().copied())?;
    // With SQLite, these writes are needed only the first time that the current encryption key is used. Skipping them
    // otherwise lets a node start on a full disk.
    if !in_use.contains(&keys.sealing_key()) || store.is_shared() {
        db.insert_tenant(DEFAULT_TENANT).await?;
        db.skip_taken_user_numbers().await?;
        db.record_key_in_use(keys.sealing_key()).await?;
    }
    db.commit().await?;
    Ok(store)
}

/// Connects to Redis, and routes each message from another node to the inbox of its tenant. A message for a tenant that
/// is not running here is dropped.
async fn join_cluster(
    url: &str,
    store: &Store,
    tenants: Arc<DashMap<TenantKey, Arc<Tenant>>>,
) -> anyhow::Result<Arc<Cluster>> {
    let installation = store.writer().await?.installation_id().await?;
    let route = move |message: Envelope| {
        if let Some(tenant) = tenants.get(&message.header.tenant) {
            tenant.inbox.push_or_drop(&message);
        }
    };
    let keys = store.keys().clone();
    let (cluster, link) = Cluster::new(url, installation, keys, route).context("TIDINGS_REDIS_URL cannot be read")?;
    tokio::spawn(link);
    Ok(cluster)
}
