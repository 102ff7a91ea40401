use super::{Node, capacity::UPLOADS, connect_reads::ConnectReads, limiter::Budgets, shares::TenantShares};
use crate::{
    auth::{Authenticator, Trust},
    cluster::{Cluster, Inbox, Received, Topic},
    fanout::{Fanout, Presence},
    log::Feed,
    model::{Actor, ConversationId, Cursor, DEFAULT_TENANT, RateLimits, Result, TenantKey, Timestamp, UserId},
    outbound::Sender,
    push::Providers,
    rules::{Terms, WriteCommand},
    store::{Db, Store, TenantRecord},
    writer::{NodeHost, Origin, Writer},
};

use parking_lot::RwLock;
use quick_cache::sync::Cache;
use std::{sync::Arc, time::Instant};
use tokio::sync::{Mutex, mpsc::UnboundedReceiver};
use tokio_util::sync::CancellationToken;

/// Rows that the node's own work reads at a time. Each may become a command, and users' writes must keep their turn.
pub const STEP: usize = 128;
const CACHED_PROFILES: usize = 50_000;
const CACHED_TYPISTS: usize = 10_000;

/// A tenant as it runs on this node.
pub struct Tenant {
    pub key: TenantKey,
    pub id: String,
    pub store: Store,
    pub cluster: Option<Arc<Cluster>>,
    pub sender: Arc<Sender>,
    pub push: Arc<Providers>,
    pub fanout: Arc<Fanout>,
    pub feed: Arc<Feed>,
    pub writer: Writer,
    /// What other nodes have sent. A task of the tenant's own handles it.
    pub inbox: Inbox,
    pub shares: TenantShares,
    pub connect_reads: ConnectReads,
    pub checked_claims: Cache<UserId, CheckedClaims>,
    /// When this node last applied the retention period.
    pub swept_at: parking_lot::Mutex<Option<Instant>>,
    pub typed_at: Cache<(UserId, ConversationId), Instant>,
    pub presence: parking_lot::Mutex<Presence>,
    /// Cancelled when the database turns out not to hold this tenant any more.
    pub retired: CancellationToken,
    policy: Arc<RwLock<Arc<Policy>>>,
    defaults: Defaults,
    reloading: Mutex<()>,
}

/// Claims that were found to change nothing, or no more, in a user's profile.
#[derive(Clone)]
pub struct CheckedClaims {
    pub hash: i64,
    pub issued_at: Option<Timestamp>,
    /// Whether the profile holds them, so that a token of any date changes nothing.
    pub are_stored: bool,
    /// What the hub knew then.
    pub erased_at: Option<Timestamp>,
    pub at: Instant,
}

/// What the tenant's row says, as of `stamp`.
pub struct Policy {
    pub stamp: i64,
    pub terms: Arc<Terms>,
    pub authenticator: Arc<Authenticator>,
    pub budgets: Arc<Budgets>,
}

/// What the node's own settings decide for a tenant.
struct Defaults {
    /// For the default tenant only.
    trust: Option<Trust>,
    rate_limits: RateLimits,
}

impl Policy {
    /// Keeps from `old` what has not changed, with the keys it has fetched and the calls it has counted.
    fn new(record: TenantRecord, defaults: &Defaults, old: Option<&Self>) -> Arc<Self> {
        let trust = defaults.trust.clone().unwrap_or(record.trust);
        let limits = record.rate_limits.as_ref().unwrap_or(&defaults.rate_limits);
        let authenticator = old.map(|old| old.authenticator.clone()).filter(|old| old.trust == trust);
        let budgets = old.map(|old| old.budgets.clone()).filter(|old| old.limits == *limits);
        Arc::new(Self {
            stamp: record.stamp,
            terms: Arc::new(Terms::new(record.settings, record.check, old.map(|old| &*old.terms))),
            authenticator: authenticator.unwrap_or_else(|| Arc::new(Authenticator::new(trust))),
            budgets: budgets.unwrap_or_else(|| Arc::new(Budgets::new(limits))),
        })
    }
}

impl Tenant {
    /// Also gives the other end of its inbox.
    pub fn start(
        node: &Node,
        record: TenantRecord,
        bans: Vec<(UserId, Timestamp)>,
        head: Cursor,
    ) -> (Arc<Self>, UnboundedReceiver<Received>) {
        let key = record.key;
        let id = record.id.clone();
        let trust = (id == DEFAULT_TENANT).then(|| node.default_trust.clone());
        let defaults = Defaults { trust, rate_limits: node.config.rate_limits.clone() };
        let policy = Arc::new(RwLock::new(Policy::new(record, &defaults, None)));
        let store = node.store.clone();
        let fanout = Arc::new(Fanout::new(head, bans));
        let feed = Arc::new(Feed::new(key, store.clone(), fanout.clone()));

        let repairing = feed.clone();
        let current = policy.clone();
        let retired = CancellationToken::new();
        tokio::spawn(retired.clone().run_until_cancelled_owned(async move { repairing.repair().await }));
        let terms = move || current.read().terms.clone();
        let cluster = node.cluster.clone();
        let host = NodeHost { tenant: key, store: store.clone(), feed: feed.clone(), cluster, terms: Box::new(terms) };
        let (writer, tasks) = Writer::new(host, &node.stopping);
        node.writers.spawn(tasks.writing);
        node.writers.spawn(tasks.delivering);
        let (inbox, received) = Inbox::new();

        let memory = &node.capacity.answers;
        let connections = node.config.database_connections.into();
        let shares = TenantShares::new(connections, UPLOADS, memory.shares_of_lists(), memory.shares_of_answers());
        let tenant = Arc::new(Self {
            key,
            id,
            connect_reads: ConnectReads::new(key, &store, &shares.reads),
            store,
            cluster: node.cluster.clone(),
            sender: node.sender.clone(),
            push: Arc::new(Providers::new(key, node.config.push_allow_private)),
            fanout,
            feed,
            writer,
            inbox,
            shares,
            checked_claims: Cache::new(CACHED_PROFILES),
            retired,
            policy,
            typed_at: Cache::new(CACHED_TYPISTS),
            presence: Default::default(),
            swept_at: Default::default(),
            defaults,
            reloading: Mutex::new(()),
        });
        (tenant, received)
    }

    pub fn policy(&self) -> Arc<Policy> {
        self.policy.read().clone()
    }

    /// For the node's own work, which takes turns with the callers'.
    pub fn run<C: WriteCommand>(&self, actor: Actor, command: C) -> impl Future<Output = Result<C::Output>> + use<C> {
        self.writer.run(Origin::Upkeep, actor, command)
    }

    /// For the node's own work, which comes out of the backend's share.
    pub async fn reader(&self) -> Result<Db> {
        let turn = self.shares.reads.take(&Actor::Backend, true).await?;
        Ok(self.store.reader().await?.holding(turn))
    }

    /// After a change of the tenant's row. Nodes that miss the hint notice at their next look at the database.
    pub async fn reload_everywhere(&self, db: &mut Db) -> Result<()> {
        self.cluster.iter().for_each(|cluster| cluster.publish(Topic::Policy, self.key, Vec::new()));
        self.reload(db).await
    }

    /// Reads the tenant's row again. If it changed, every connected client is checked against it.
    pub async fn reload(&self, db: &mut Db) -> Result<()> {
        // In turn, so that an older row never replaces a newer one.
        let _turn = self.reloading.lock().await;
        let Some(record) = db.tenant(&self.id).await?.filter(|record| record.key == self.key) else { return Ok(()) };
        let old = self.policy();
        if record.stamp != old.stamp {
            *self.policy.write() = Policy::new(record, &self.defaults, Some(&old));
            self.fanout.outboxes().iter().for_each(|outbox| outbox.ask_recheck());
        }
        Ok(())
    }
}
