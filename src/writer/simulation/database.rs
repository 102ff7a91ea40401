//! The transactions of the simulation's fake database: the lock on the head row, round trips, and answers that get lost.

use super::{chance::Chance, tables::Tables};
use crate::{
    fanout::{Batch, Delivery},
    log::NewEntries,
    model::{
        Code, Entry, Result, Timestamp,
        state::{Head, Needs, Receipt, SendKey, State},
    },
    store::DecidedBatch,
    writer::host::Connection,
};
use foldhash::HashSet;
use parking_lot::Mutex;
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep};

/// A transaction that holds the head for longer is ended by the next one that wants it.
const EVICTED_AFTER: Duration = Duration::from_millis(1200);

#[derive(Default)]
pub struct Database {
    pub head: Head,
    pub tables: Tables,
    pub log: Vec<Entry>,
    receipts: Vec<Receipt>,
    /// The number of the transaction that holds the head, and since when.
    holder: Option<(u64, Instant)>,
    transactions: u64,
    /// Lists what the database has seen that must never happen.
    pub violations: Vec<String>,
    pub loads_hang: bool,
    pub loads_find_nothing: bool,
}

impl Database {
    pub fn check_is_stored(&mut self, batch: &Batch) {
        for Delivery { entry, .. } in &batch.deliveries {
            let stored = self.log.get(entry.cursor.position.0 as usize - 1);
            if stored.is_none_or(|stored| stored.cursor != entry.cursor) {
                self.violations.push(format!("{:?} was delivered, and is not stored", entry.event));
            }
        }
    }

    fn is_free(&self) -> bool {
        self.holder.is_none_or(|(_, since)| since.elapsed() > EVICTED_AFTER)
    }

    fn apply(&mut self, write: Write) {
        self.head = write.head;
        // Uploads are added outside the lock, and may be newer than the batch's copy of the tables.
        let uploads = std::mem::take(&mut self.tables.rows.uploads);
        self.tables = write.tables;
        for (id, upload) in uploads {
            self.tables.rows.uploads.entry(id).or_insert(upload);
        }
        self.log.extend(write.entries);
        self.receipts.extend(write.receipts);
        self.violations.extend(write.violation);
        self.holder = None;
    }
}

/// All that a batch changes.
struct Write {
    head: Head,
    tables: Tables,
    entries: Vec<Entry>,
    receipts: Vec<Receipt>,
    violation: Option<String>,
}

impl Write {
    fn new(database: &Database, batch: &DecidedBatch) -> Self {
        let mut tables = database.tables.clone();
        let violation = tables.save(batch.state, batch.changes).err();
        let entries = batch.changes.entries.clone();
        Self { head: batch.after, tables, entries, receipts: batch.changes.receipts.clone(), violation }
    }
}

pub struct FakeConnection {
    database: Arc<Mutex<Database>>,
    chance: Arc<Chance>,
    transaction: Option<u64>,
    uncommitted: Option<Write>,
}

impl FakeConnection {
    pub fn new(database: Arc<Mutex<Database>>, chance: Arc<Chance>) -> Self {
        Self { database, chance, transaction: None, uncommitted: None }
    }

    /// Waits for one half of a round trip.
    async fn travel(&mut self) {
        let is_slow = self.chance.one_in(50);
        sleep(self.chance.milliseconds(if is_slow { 5..40 } else { 1..3 })).await;
    }

    /// Runs `statement` at the database, once the head is free if it `locks`.
    async fn run<T>(&mut self, locks: bool, statement: impl FnOnce(&mut Database) -> T) -> Result<T> {
        self.travel().await;
        while locks && !self.database.lock().is_free() {
            sleep(Duration::from_millis(2)).await;
        }
        let result = {
            let mut database = self.database.lock();
            let holder = database.holder.map(|(transaction, _)| transaction);
            if self.transaction.is_some() && self.transaction != holder {
                return Err(Code::Unavailable.because("the database has ended this transaction"));
            }
            statement(&mut database)
        };
        self.travel().await;
        Ok(result)
    }

    fn maybe_break(&self) -> Result<()> {
        let breaks = self.chance.faults.of_nodes && self.chance.one_in(150);
        if breaks { Err(Code::Unavailable.because("the connection broke")) } else { Ok(()) }
    }
}

impl Connection for FakeConnection {
    async fn lock_head(&mut self) -> Result<Head> {
        let (head, transaction) = self
            .run(true, |database| {
                database.transactions += 1;
                database.holder = Some((database.transactions, Instant::now()));
                (database.head, database.transactions)
            })
            .await?;
        self.transaction = Some(transaction);
        Ok(head)
    }

    async fn load(&mut self, needs: Needs, state: &mut State) -> Result<()> {
        if self.database.lock().loads_hang {
            std::future::pending::<()>().await;
        }
        self.run(false, |database| {
            if !database.loads_find_nothing {
                database.tables.load(needs, state);
            }
        })
        .await?;
        // Other batches may commit between a load's reading and its arrival.
        if self.chance.one_in(4) {
            sleep(self.chance.milliseconds(0..40)).await;
        }
        Ok(())
    }

    async fn receipts(&mut self, node: &str, since: Timestamp) -> Result<Vec<String>> {
        self.run(false, |database| {
            let own = database.receipts.iter().filter(|receipt| *receipt.node == *node && receipt.deadline >= since);
            own.map(|receipt| receipt.outcomes.clone()).collect()
        })
        .await
    }

    async fn save(&mut self, batch: &DecidedBatch<'_>) -> Result<()> {
        self.uncommitted = Some(self.run(false, |database| Write::new(database, batch)).await?);
        Ok(())
    }

    async fn commit(&mut self) -> Result<()> {
        self.maybe_break()?;
        let write = self.uncommitted.take().unwrap();
        self.run(false, |database| database.apply(write)).await?;
        self.transaction = None;
        self.maybe_break()
    }

    async fn save_unless_stale(&mut self, batch: &DecidedBatch<'_>, unsent: &HashSet<SendKey>) -> Result<bool> {
        if !batch.changes.are_independent() {
            return Ok(false);
        }
        self.maybe_break()?;
        let save = |database: &mut Database| {
            let is_repeat = unsent.iter().any(|key| database.tables.rows.sent.contains_key(key));
            let is_current = database.head == batch.before && !is_repeat;
            if is_current {
                database.apply(Write::new(database, batch));
            }
            is_current
        };
        let is_saved = self.run(true, save).await?;
        self.maybe_break().map(|()| is_saved)
    }

    async fn encode(&mut self, entries: NewEntries) -> Result<Vec<Delivery>> {
        self.run(false, |_| ()).await?;
        Ok(entries.into_entries().into_iter().map(Delivery::blank).collect())
    }
}

impl Drop for FakeConnection {
    fn drop(&mut self) {
        self.database.lock().holder.take_if(|(transaction, _)| Some(*transaction) == self.transaction);
    }
}
