//! Connects a tenant's writer to a running node: to the real database, to Redis, and to the feed that passes events on
//! to clients. The writer knows them only through [`Host`] and [`Connection`], so that tests can put fakes there.

use super::{
    host::{Connection, Host},
    loading::load_wanted,
};
use crate::{
    cluster::{Cluster, Topic},
    fanout::{Batch, Delivery},
    log::{Feed, NewEntries, encode_batch},
    model::{
        Actor, AttachmentId, Result, TenantKey, Timestamp,
        state::{Head, MessageText, Needs, SendKey, State},
    },
    rules::{ChatPolicy, Command, Draft, Wants},
    store::{Db, DecidedBatch, SealedText, Store},
};
use foldhash::HashSet;
use std::{convert::Infallible, sync::Arc, time::Duration};
use tokio::time::sleep;

/// While a write waits for the tenant's lock, it checks this often whether a frozen node is holding that.
const FROZEN_CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub struct NodeHost {
    pub tenant: TenantKey,
    pub store: Store,
    pub feed: Arc<Feed>,
    pub cluster: Option<Arc<Cluster>>,
    pub chat_policy: Box<dyn Fn() -> Arc<ChatPolicy> + Send + Sync>,
}

impl Host for NodeHost {
    type Connection = TenantDb;

    fn tenant(&self) -> TenantKey {
        self.tenant
    }

    fn now(&self) -> Timestamp {
        Timestamp::now()
    }

    fn chat_policy(&self) -> Arc<ChatPolicy> {
        (self.chat_policy)()
    }

    fn seal(&self, text: &MessageText) -> Option<SealedText> {
        SealedText::new(text, self.store.keys()).ok()
    }

    fn link_to(&self, attachment: AttachmentId) -> String {
        self.store.link_to(attachment)
    }

    async fn connect(&self) -> Result<TenantDb> {
        Ok(TenantDb { tenant: self.tenant, db: self.store.writer().await? })
    }

    fn is_database_remote(&self) -> bool {
        self.store.is_shared()
    }

    fn is_database_up(&self) -> bool {
        !self.store.is_down()
    }

    fn deliver(&self, batch: Arc<Batch>) {
        self.feed.offer(batch);
    }

    fn suspect_gap(&self) {
        self.feed.suspect_gap();
    }

    fn node(&self) -> &str {
        self.cluster.as_ref().map_or("", |cluster| cluster.node())
    }

    fn is_linked(&self) -> bool {
        self.cluster.as_ref().is_some_and(|cluster| cluster.is_healthy())
    }

    fn may_lead(&self, node: &str) -> bool {
        self.cluster.as_ref().is_some_and(|cluster| cluster.is_older_of_same_version(node))
    }

    fn publish(&self, batch: &Batch) {
        if let Some(cluster) = self.cluster.as_ref().filter(|cluster| cluster.is_connected())
            && let Ok(payload) = encode_batch(batch)
        {
            cluster.publish(Topic::Log, self.tenant, &payload);
        }
    }

    fn send(&self, node: &str, message: &[u8]) {
        if let Some(cluster) = &self.cluster {
            cluster.send_to(node, Topic::Writer, self.tenant, message);
        }
    }
}

/// A database connection on which everything is done for one tenant.
pub struct TenantDb {
    tenant: TenantKey,
    db: Db,
}

impl Connection for TenantDb {
    async fn lock_head(&mut self) -> Result<Head> {
        // `evicting` never finishes. It only runs for as long as the wait for the lock lasts.
        let evicting = evict_frozen_writers(self.db.store().clone(), self.tenant);
        tokio::select! {
            biased;
            head = self.db.lock_head(self.tenant) => head,
            never = evicting => match never {},
        }
    }

    async fn load(&mut self, needs: Needs, state: &mut State) -> Result<()> {
        self.db.load(self.tenant, needs, state).await
    }

    async fn receipts(&mut self, node: &str, since: Timestamp) -> Result<Vec<String>> {
        self.db.receipts(self.tenant, node, since).await
    }

    async fn save(&mut self, batch: &DecidedBatch<'_>) -> Result<()> {
        self.db.save(batch).await
    }

    async fn commit(&mut self) -> Result<()> {
        self.db.commit().await
    }

    async fn save_unless_stale(&mut self, batch: &DecidedBatch<'_>, unsent: &HashSet<SendKey>) -> Result<bool> {
        let evicting = evict_frozen_writers(self.db.store().clone(), self.tenant);
        tokio::select! {
            biased;
            is_saved = self.db.save_unless_stale(batch, unsent) => is_saved,
            never = evicting => match never {},
        }
    }

    async fn encode(&mut self, entries: NewEntries) -> Result<Vec<Delivery>> {
        entries.read_and_encode(&mut self.db, self.tenant).await
    }
}

/// Ends the database session of any node that has frozen while it holds the tenant's lock. This never returns, and is
/// dropped when the write gets through.
///
/// Each check runs in a task of its own, so that it finishes even then. A statement that is dropped half way would
/// force its connection to be closed.
async fn evict_frozen_writers(store: Store, tenant: TenantKey) -> Infallible {
    if !store.is_shared() {
        return std::future::pending().await;
    }
    loop {
        sleep(FROZEN_CHECK_INTERVAL).await;
        let store = store.clone();
        _ = tokio::spawn(async move { store.watcher().await?.evict_frozen_writer(tenant).await }).await;
    }
}

/// Returns the result that the command would have now, without writing anything.
pub async fn dry_run<C: Command>(
    db: Db,
    tenant: TenantKey,
    chat_policy: &ChatPolicy,
    actor: &Actor,
    command: &C,
) -> Result<C::Output> {
    let mut connection = TenantDb { tenant, db };
    let mut state = State::default();
    let needs = |state: &State| {
        let mut wants = Wants::new(state);
        command.wants(actor, &mut wants);
        wants.into_needs()
    };
    load_wanted(&mut connection, &mut state, needs).await?;
    let mut draft = Draft::new(&mut state, chat_policy, Head::default(), Timestamp::now(), 0);
    command.apply(actor, &mut draft)
}
