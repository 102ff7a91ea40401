//! A tenant is one app on the hub, with its own users, settings and log of events. This file holds what a node runs and
//! remembers for a tenant, and reloads the tenant's secrets, settings and rate limits when they change.

use super::{Node, capacity::MAX_UPLOADS, connect_reads::ConnectReads, limiter::Budgets, shares::TenantShares};
use crate::{
    auth::{Authenticator, Trust},
    cluster::{Cluster, Inbox, QueuedEnvelope, Topic},
    fanout::{Fanout, Presence},
    log::Feed,
    model::{Actor, ConversationId, Cursor, DEFAULT_TENANT, RateLimits, Result, TenantKey, Timestamp, UserId},
    outbound::GuardedClient,
    push::Providers,
    rules::{ChatPolicy, WriteCommand},
    store::{Db, Store, TenantRecord},
    writer::{NodeHost, Origin, Writer},
};
use parking_lot::RwLock;
use quick_cache::sync::Cache;
use std::{sync::Arc, time::Instant};
use tokio::sync::{Mutex, mpsc::UnboundedReceiver};
use tokio_util::sync::CancellationToken;

/// Bulk work, such as erasing a user, reads this many rows at a time. Each row may queue a write, so the number is
/// kept small: users' own writes wait in the same queue.
pub const BULK_ROWS: usize = 128;
const CACHED_PROFILES: usize = 50_000;
const CACHED_TYPISTS: usize = 10_000;

/// A tenant as it runs on this node.
pub struct Tenant {
    /// The tenant's number in the database.
    pub key: TenantKey,
    /// The name by which callers and the operator know the tenant.
    pub id: String,
    pub store: Store,
    pub cluster: Option<Arc<Cluster>>,
    /// The HTTP client for calls to the app's endpoints: its webhooks, and the check that approves messages.
    pub sender: Arc<GuardedClient>,
    pub push: Arc<Providers>,
    /// Holds the users who are connected to this node, and queues their events.
    pub fanout: Arc<Fanout>,
    /// Hands the log's events to the fan-out, strictly in order.
    pub feed: Arc<Feed>,
    /// Applies and stores the tenant's commands. A command is one write, such as sending a message.
    pub writer: Writer,
    /// Queues what other nodes have sent. A task of the tenant's own handles it.
    pub inbox: Inbox,
    pub shares: TenantShares,
    pub connect_reads: ConnectReads,
    pub checked_claims: Cache<UserId, CheckedClaims>,
    /// When this node last deleted the messages that were past the retention period.
    pub swept_at: parking_lot::Mutex<Option<Instant>>,
    /// When each user was last announced as typing in a conversation.
    pub typed_at: Cache<(UserId, ConversationId), Instant>,
    pub presence: parking_lot::Mutex<Presence>,
    /// The task that tells watchers of changes in presence holds this, so that the tenant has only one.
    pub updating_watchers: Arc<Mutex<()>>,
    /// This is cancelled when the database turns out not to hold this tenant any more.
    pub retired: CancellationToken,
    policy: Arc<RwLock<Arc<Policy>>>,
    defaults: Defaults,
    /// A reload holds this from its read to its write, so that an older row never replaces a newer one.
    reloading: Mutex<()>,
}

/// A token can carry claims about its user's profile, such as a display name. This remembers that such claims were
/// compared with the stored profile, so that the next call with them need not read the database.
#[derive(Clone)]
pub struct CheckedClaims {
    pub hash: i64,
    pub issued_at: Option<Timestamp>,
    /// Whether the profile holds these claims, so that a token of any date that repeats them changes nothing.
    pub are_stored: bool,
    /// When the user had last been erased, as far as the node knew at the check. A later erasure voids the check.
    pub erased_at: Option<Timestamp>,
    pub checked_at: Instant,
}

/// The settings, secrets and rate limits from one version of the tenant's row. A reload replaces it as a whole.
pub struct Policy {
    /// Identifies the row's version, and changes whenever the row is saved.
    pub stamp: i64,
    pub chat_policy: Arc<ChatPolicy>,
    pub authenticator: Arc<Authenticator>,
    pub budgets: Arc<Budgets>,
}

/// What the node's own settings decide for a tenant.
struct Defaults {
    /// The default tenant's secrets, which take the place of those in its row. Other tenants have `None`.
    trust: Option<Trust>,
    /// These apply unless the tenant's row has limits of its own.
    rate_limits: RateLimits,
}

impl Policy {
    /// Keeps the authenticator and the limiters of `old` if their settings are unchanged. That preserves the
    /// public keys that the authenticator has fetched, and the calls that the limiters have counted.
    fn new(record: TenantRecord, defaults: &Defaults, old: Option<&Self>) -> Arc<Self> {
        let trust = defaults.trust.clone().unwrap_or(record.trust);
        let limits = record.rate_limits.as_ref().unwrap_or(&defaults.rate_limits);
        let authenticator = old.map(|old| old.authenticator.clone()).filter(|old| old.trust == trust);
        let budgets = old.map(|old| old.budgets.clone()).filter(|old| old.limits == *limits);
        Arc::new(Self {
            stamp: record.stamp,
            chat_policy: Arc::new(ChatPolicy::new(record.settings, record.check, old.map(|old| &*old.chat_policy))),
            authenticator: authenticator.unwrap_or_else(|| Arc::new(Authenticator::new(trust))),
            budgets: budgets.unwrap_or_else(|| Arc::new(Budgets::new(limits))),
        })
    }
}

impl Tenant {
    /// Starts the tenant's background tasks. `bans` holds the end of each ban, and `head` is the position of the
    /// newest event in the log. Returns the tenant and the receiving end of its inbox.
    pub fn start(
        node: &Node,
        record: TenantRecord,
        bans: Vec<(UserId, Timestamp)>,
        head: Cursor,
    ) -> (Arc<Self>, UnboundedReceiver<QueuedEnvelope>) {
        let key = record.key;
        let id = record.id.clone();
        let trust = (id == DEFAULT_TENANT).then(|| node.default_trust.clone());
        let defaults = Defaults { trust, rate_limits: node.config.rate_limits.clone() };
        let policy = Arc::new(RwLock::new(Policy::new(record, &defaults, None)));

        let store = node.store.clone();
        let fanout = Arc::new(Fanout::new(head, bans));
        let feed = Arc::new(Feed::new(key, store.clone(), fanout.clone()));
        let retired = CancellationToken::new();
        let feed_to_repair = feed.clone();
        tokio::spawn(retired.clone().run_until_cancelled_owned(async move { feed_to_repair.repair().await }));

        let writer_policy = policy.clone();
        let chat_policy = move || writer_policy.read().chat_policy.clone();
        let cluster = node.cluster.clone();
        let host = NodeHost {
            tenant: key,
            store: store.clone(),
            feed: feed.clone(),
            cluster,
            chat_policy: Box::new(chat_policy),
        };
        let (writer, tasks) = Writer::new(host, &node.stopping);
        node.writers.spawn(tasks.writing);
        node.writers.spawn(tasks.delivering);

        let (inbox, received) = Inbox::new();
        let memory = &node.capacity.answers;
        let connections = node.config.database_connections.into();
        let shares = TenantShares::new(connections, MAX_UPLOADS, memory.shares_of_lists(), memory.shares_of_answers());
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
            updating_watchers: Default::default(),
            swept_at: Default::default(),
            defaults,
            reloading: Mutex::new(()),
        });
        (tenant, received)
    }

    pub fn policy(&self) -> Arc<Policy> {
        self.policy.read().clone()
    }

    /// Queues a command for the node's own work. Such commands take turns with those of callers.
    pub fn run<C: WriteCommand>(&self, actor: Actor, command: C) -> impl Future<Output = Result<C::Output>> + use<C> {
        self.writer.run(Origin::Upkeep, actor, command)
    }

    /// Lends a reading connection for the node's own work. It counts against the share of the backend (the app's own
    /// server), and the wait for it has no timeout.
    pub async fn reader(&self) -> Result<Db> {
        let permits = self.shares.reads.acquire(&Actor::Backend, true).await?;
        Ok(self.store.reader().await?.holding(permits))
    }

    /// Reloads the tenant's row after a change, and asks the other nodes to do so. A node that misses the message
    /// notices at its next regular look at the database.
    pub async fn reload_everywhere(&self, db: &mut Db) -> Result<()> {
        if let Some(cluster) = &self.cluster {
            cluster.publish(Topic::Policy, self.key, &[]);
        }
        self.reload(db).await
    }

    /// Reads the tenant's row again. If it changed, each connected client checks whether it is still allowed in.
    pub async fn reload(&self, db: &mut Db) -> Result<()> {
        let _reloading = self.reloading.lock().await;
        let record = db.tenant(&self.id).await?;
        // After a backup is restored, the id may name another tenant or none.
        let Some(record) = record.filter(|record| record.key == self.key) else { return Ok(()) };

        let old = self.policy();
        if record.stamp != old.stamp {
            *self.policy.write() = Policy::new(record, &self.defaults, Some(&old));
            for outbox in self.fanout.outboxes() {
                outbox.ask_recheck();
            }
        }
        Ok(())
    }
}
