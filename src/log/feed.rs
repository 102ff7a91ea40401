use super::{frames::LogPager, wire};
use crate::{
    fanout::{Batch, Fanout},
    metrics::METRICS,
    model::{Close, Code, Error, Position, Result, TenantKey},
    store::{Db, Store},
};
use parking_lot::Mutex;
use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};
use tokio::sync::Notify;

/// Batches that came before their turn. Any more are dropped, and read from the database later.
const EARLY_BATCHES: usize = 32;

/// Brings a tenant's log to the hub, strictly in order. Batches from this node's writer and from Redis are a
/// short cut; whatever they leave out is read from the database.
pub struct Feed {
    tenant: TenantKey,
    store: Store,
    fanout: Arc<Fanout>,
    early: Mutex<BTreeMap<Position, Arc<Batch>>>,
    suspicion: Notify,
    readings_begun: AtomicU64,
    /// The number of the last reading that reached the head.
    reading_done: tokio::sync::Mutex<u64>,
    /// The failure to read an entry, for as long as it lasts.
    obstacle: Mutex<Option<Error>>,
}

impl Feed {
    pub fn new(tenant: TenantKey, store: Store, fanout: Arc<Fanout>) -> Self {
        let (early, suspicion, readings_begun, reading_done, obstacle) = Default::default();
        Self { tenant, store, fanout, early, suspicion, readings_begun, reading_done, obstacle }
    }

    pub fn offer(&self, batch: Arc<Batch>) {
        let mut early = self.early.lock();
        if self.fanout.apply(&batch) {
            while early.first_key_value().is_some_and(|(_, next)| self.fanout.apply(next)) {
                early.pop_first();
            }
            return;
        }
        if early.len() < EARLY_BATCHES {
            early.insert(batch.after.position, batch);
        }
        self.suspect();
    }

    /// Takes a batch that another node published.
    pub fn offer_sealed(&self, sealed: &[u8]) {
        match wire::open(self.store.keys(), self.tenant, sealed) {
            Some(batch) => self.offer(Arc::new(batch)),
            None => self.suspect(),
        }
    }

    /// Has the feed compare itself with the database soon.
    pub fn suspect(&self) {
        self.suspicion.notify_one();
    }

    /// Acts on each suspicion, for ever.
    pub async fn repair(&self) {
        loop {
            self.suspicion.notified().await;
            if let Err(error) = self.catch_up().await {
                // The node's timer raises the suspicion again.
                tracing::debug!(%error, "the feed cannot read the log");
            }
        }
    }

    /// Returns once the hub has all that was committed before the call. Callers who wait together share a reading.
    pub async fn catch_up(&self) -> Result<()> {
        let begun_before = self.readings_begun.load(Ordering::SeqCst);
        let mut done = self.reading_done.lock().await;
        if *done <= begun_before {
            let reading = self.readings_begun.fetch_add(1, Ordering::SeqCst) + 1;
            Box::pin(self.read_to_head()).await.map_err(|error| self.give_up(error))?;
            *done = reading;
        }
        Ok(())
    }

    /// Fails while an entry that this node has met cannot be read.
    pub fn check_unobstructed(&self) -> Result<()> {
        self.obstacle.lock().clone().map_or(Ok(()), Err)
    }

    /// Takes any failure to read the log.
    pub fn note_failure(&self, error: &Error) {
        if matches!(error.code, Code::BadEntry(_)) && self.obstacle.lock().replace(error.clone()).is_none() {
            tracing::error!(tenant = self.tenant.0, "{error}; it is unready until it can");
        }
    }

    pub async fn retry_obstacle(&self, db: &mut Db) {
        let Err(Error { code: Code::BadEntry(position), .. }) = self.check_unobstructed() else { return };
        let mut pager = LogPager::for_clients();
        if let Ok(entries) = db.entries_from(self.tenant, position, pager.limit).await
            && pager.encode(db, self.tenant, entries).await.is_ok()
        {
            tracing::info!(tenant = self.tenant.0, "the log can be read again");
            *self.obstacle.lock() = None;
        }
    }

    /// Where reading again would fail again, the clients are sent away to resume on another node.
    fn give_up(&self, mut error: Error) -> Error {
        if error.code == Code::Internal {
            let next = Position(self.fanout.cursor().position.0 + 1);
            error = Error::bad_entry(next, "it or one soon after names a row that cannot be opened");
        }
        if matches!(error.code, Code::BadEntry(_)) {
            self.note_failure(&error);
            self.fanout.close_all(Close::Unavailable);
        }
        error
    }

    async fn read_to_head(&self) -> Result<()> {
        let mut db = self.store.reader().await?;
        let mut pager = LogPager::for_clients();
        loop {
            let after = self.fanout.cursor();
            let limit = pager.limit;
            let Some(entries) = db.entries_after(self.tenant, after, limit).await? else {
                let head = db.head(self.tenant).await?;
                let bans = db.ban_ends(self.tenant).await?;
                tracing::warn!(
                    tenant = self.tenant.0,
                    "the log was rewound, or pruned past this node; starting afresh"
                );
                METRICS.feed_resets.inc();
                self.early.lock().clear();
                self.fanout.reset(head, bans);
                continue;
            };
            let Some(last) = entries.last().map(|entry| entry.cursor.position) else { return Ok(()) };
            let is_last_page = entries.len() < limit;
            if self.fanout.cursor().position < last {
                METRICS.gaps_repaired.inc();
                self.offer(Arc::new(Batch { after, deliveries: pager.encode(&mut db, self.tenant, entries).await? }));
            }
            if is_last_page && self.fanout.cursor().position >= last {
                return Ok(());
            }
        }
    }
}
