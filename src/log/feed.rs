//! Brings a tenant's log to the fan-out, strictly in order and without a gap.
//!
//! Batches usually come straight from this node's writer, or from another node through Redis. Both are short cuts that
//! may lose or reorder batches. Whatever they leave out, the feed reads from the database.

use super::{pager::LogPager, wire::decode_batch};
use crate::{
    fanout::{Batch, Fanout},
    metrics::METRICS,
    model::{CloseReason, Code, Error, LargeGroups, Position, Result, TenantKey},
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

/// This many batches may wait for an earlier one. Any more are dropped, and read from the database later.
const MOST_EARLY_BATCHES: usize = 32;

pub struct Feed {
    tenant: TenantKey,
    store: Store,
    fanout: Arc<Fanout>,
    /// Holds the batches that came before their turn, by the position that they follow.
    early: Mutex<BTreeMap<Position, Arc<Batch>>>,
    gap_suspected: Notify,
    /// Counts the readings of the database that have begun, which gives each a number.
    readings_begun: AtomicU64,
    /// The number of the last reading that reached the end of the log. The lock lets only one run at a time.
    last_reading_done: tokio::sync::Mutex<u64>,
    /// The error of an entry that cannot be read, for as long as that lasts. The node reports itself unready meanwhile.
    bad_entry: Mutex<Option<Error>>,
}

impl Feed {
    pub fn new(tenant: TenantKey, store: Store, fanout: Arc<Fanout>) -> Self {
        Self {
            tenant,
            store,
            fanout,
            early: Mutex::default(),
            gap_suspected: Notify::new(),
            readings_begun: AtomicU64::new(0),
            last_reading_done: tokio::sync::Mutex::new(0),
            bad_entry: Mutex::default(),
        }
    }

    /// Delivers the batch if it is the next one, and otherwise keeps it until the gap before it is filled.
    pub fn offer(&self, batch: Arc<Batch>) {
        let mut early = self.early.lock();
        if self.fanout.apply(&batch) {
            while let Some((_, next)) = early.first_key_value()
                && self.fanout.apply(next)
            {
                early.pop_first();
            }
            return;
        }
        if early.len() < MOST_EARLY_BATCHES {
            early.insert(batch.after.position, batch);
        }
        self.suspect_gap();
    }

    /// Offers a batch that another node published.
    pub fn offer_encoded(&self, bytes: &[u8]) {
        match decode_batch(bytes) {
            Some(batch) => self.offer(Arc::new(batch)),
            None => self.suspect_gap(),
        }
    }

    /// Has the feed look in the database soon, since it may have missed something.
    pub fn suspect_gap(&self) {
        self.gap_suspected.notify_one();
    }

    /// Catches up whenever a gap is suspected. This runs for as long as the tenant does.
    pub async fn repair(&self) {
        loop {
            self.gap_suspected.notified().await;
            if let Err(error) = self.catch_up().await {
                // The node's timer will notice the gap again.
                tracing::debug!(%error, "the feed cannot read the log");
            }
        }
    }

    /// Returns once the fan-out has all that was committed before this call. Callers who wait together share a reading.
    pub async fn catch_up(&self) -> Result<()> {
        let begun_before_call = self.readings_begun.load(Ordering::SeqCst);
        let mut last_done = self.last_reading_done.lock().await;
        if *last_done > begun_before_call {
            return Ok(());
        }
        let reading = self.readings_begun.fetch_add(1, Ordering::SeqCst) + 1;
        if let Err(error) = Box::pin(self.read_to_end()).await {
            return Err(self.handle_failed_reading(error));
        }
        *last_done = reading;
        Ok(())
    }

    /// Fails while an entry that this node has met cannot be read.
    pub fn check_readable(&self) -> Result<()> {
        self.bad_entry.lock().clone().map_or(Ok(()), Err)
    }

    /// Remembers a failure to read the log, if an entry itself is at fault.
    pub fn note_failure(&self, error: &Error) {
        if !matches!(error.code, Code::BadEntry(_)) {
            return;
        }
        let earlier = self.bad_entry.lock().replace(error.clone());
        if earlier.is_none() {
            tracing::error!(tenant = self.tenant.0, "{error}; it is unready until it can");
        }
    }

    /// Tries again to read the entry that could not be read, and forgets the failure if that works now.
    pub async fn retry_bad_entry(&self, db: &mut Db) {
        let Err(Error { code: Code::BadEntry(position), .. }) = self.check_readable() else { return };
        let mut pager = LogPager::for_clients(LargeGroups::Summary);
        if let Ok(entries) = db.entries_from(self.tenant, position, pager.limit).await
            && pager.encode(db, self.tenant, entries).await.is_ok()
        {
            tracing::info!(tenant = self.tenant.0, "the log can be read again");
            *self.bad_entry.lock() = None;
        }
    }

    /// If reading again would fail again, this sends the clients away to resume on another node.
    fn handle_failed_reading(&self, mut error: Error) -> Error {
        if error.code == Code::Internal {
            let next = Position(self.fanout.cursor().position.0 + 1);
            error = Error::bad_entry(next, "it or one soon after names a row that cannot be opened");
        }
        if matches!(error.code, Code::BadEntry(_)) {
            self.note_failure(&error);
            self.fanout.close_all(CloseReason::Unavailable);
        }
        error
    }

    async fn read_to_end(&self) -> Result<()> {
        let mut db = self.store.reader().await?;
        let mut pager = LogPager::for_clients(LargeGroups::Summary);
        loop {
            let after = self.fanout.cursor();
            let limit = pager.limit;
            let Some(entries) = db.entries_after(self.tenant, after, limit).await? else {
                self.start_afresh(&mut db).await?;
                continue;
            };
            let Some(last) = entries.last().map(|entry| entry.cursor.position) else { return Ok(()) };
            let is_last_page = entries.len() < limit;

            // A short cut may have brought these entries while they were being read.
            if self.fanout.cursor().position < last {
                METRICS.gaps_repaired.inc();
                let deliveries = pager.encode(&mut db, self.tenant, entries).await?;
                if self.fanout.has_viewers() {
                    // The frames show the rows as they are now. So whoever has lost the right to look by now, even
                    // later in the log, must not get them.
                    let revocations = db.viewing_ends_after(self.tenant, after.position).await?;
                    self.fanout.end_subscriptions_early(&revocations);
                }
                self.offer(Arc::new(Batch { after, deliveries }));
            }
            if is_last_page && self.fanout.cursor().position >= last {
                return Ok(());
            }
        }
    }

    /// Jumps to the end of the log, which no longer holds the fan-out's cursor.
    async fn start_afresh(&self, db: &mut Db) -> Result<()> {
        let head = db.head(self.tenant).await?;
        let bans = db.ban_ends(self.tenant).await?;
        tracing::warn!(tenant = self.tenant.0, "the log was rewound, or pruned past this node; starting afresh");
        METRICS.feed_resets.inc();
        self.early.lock().clear();
        self.fanout.reset(head, bans);
        Ok(())
    }
}
