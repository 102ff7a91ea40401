//! Decides and stores one batch of commands. To decide a command is to run the chat's rules on it in memory, which
//! gives its result and the rows to change.
//!
//! Each tenant has one row, its head, that marks the end of its event log. Every write locks and updates the head, so
//! writes happen one at a time. The fast way decides the batch from cached rows, and stores it in one statement that
//! does nothing if another node has changed the head meanwhile. The slow way locks the head first, and then loads the
//! rows that it needs.

use super::{
    cache::{Cache, Decision, Repeats},
    forwarding::find_receipts,
    host::{Connection, Host},
    intake::Intake,
    job::{Job, Outcome},
};
use crate::{
    fanout::Delivery,
    log::NewEntries,
    model::{Cursor, Error, Result, state::Head},
};
use futures_util::{
    FutureExt,
    future::{BoxFuture, lazy, ready},
};
use std::sync::Arc;

/// A future that gives a batch's events as frames, the JSON that clients receive. Where possible they are encoded after
/// the commit, so that the lock is not held for that.
type Frames = BoxFuture<'static, Result<Vec<Delivery>>>;

/// A batch that is stored, and that no one has been told of yet.
pub struct Committed {
    /// The end of the log before the batch.
    pub before: Cursor,
    /// The head after the batch.
    pub after: Head,
    /// Holds one outcome for each job, in their order.
    pub outcomes: Vec<Outcome>,
    pub frames: Frames,
}

pub struct Committer<H> {
    host: Arc<H>,
    intake: Arc<Intake>,
    /// Each batch takes the cache out, and puts it back only if all went well. A batch that fails therefore cannot
    /// leave its unstored changes in the cache.
    cache: Option<Cache>,
    /// Whether another node has written lately, so that a batch from the cache would most likely be stale.
    is_contended: bool,
}

impl<H: Host> Committer<H> {
    pub fn new(host: Arc<H>, intake: Arc<Intake>) -> Self {
        Self { host, intake, cache: None, is_contended: false }
    }

    pub fn drop_cache(&mut self) {
        self.cache = None;
    }

    pub fn expect_contention(&mut self) {
        self.is_contended = true;
    }

    /// Waits until the cache holds the rows of some queued jobs, and takes those jobs. Returns `None` if the next batch
    /// must go the slow way.
    pub async fn take_ready_jobs(&mut self) -> Option<Vec<Job>> {
        let cache = self.take_trusted_cache()?;
        let (cache, jobs) = cache.take_ready_jobs(&self.host, &self.intake).await.ok()?;
        self.cache = Some(cache);
        Some(jobs)
    }

    /// Stores the batch the fast way if it can, and otherwise the slow way.
    pub async fn commit(&mut self, mut connection: H::Connection, jobs: &mut [Job]) -> Result<Committed> {
        // If a job was forwarded to another node and got no answer, that node may have stored it. Its receipt tells,
        // and must be read under the lock.
        let needs_receipts = jobs.iter().any(|job| job.unanswered.is_some());
        if !needs_receipts && let Some(cache) = self.take_trusted_cache() {
            let mut pending = cache.decide(&*self.host, &mut connection, jobs, Repeats::LeftToTheStatement).await?;
            if pending.save_unless_stale(&self.host, &self.intake, &mut connection).await? {
                let (cache, Decision { before, after, outcomes, entries }) = pending.stored(&*self.host);
                self.cache = Some(cache);
                return Ok(Committed { before, after, outcomes, frames: encode_later(connection, entries) });
            }
            self.cache = Some(pending.not_stored());
        }
        self.commit_under_lock(connection, jobs).await
    }

    async fn commit_under_lock(&mut self, mut connection: H::Connection, jobs: &mut [Job]) -> Result<Committed> {
        let head = connection.lock_head().await?;
        let cache = self.cache.take();
        self.is_contended = cache.as_ref().is_some_and(|cache| cache.head() != head);
        let cache = match cache {
            Some(cache) if !self.is_contended => cache,
            // There is no cache, or another node's write has made it stale.
            _ => Cache::new(head, H::CACHED_MESSAGE_BYTES),
        };

        find_receipts(&mut connection, self.host.node(), head, jobs).await?;
        let pending = cache.decide(&*self.host, &mut connection, jobs, Repeats::LookedUp).await?;
        pending.save(&*self.host, &mut connection).await?;
        let (cache, Decision { before, after, outcomes, entries }) = pending.stored(&*self.host);
        // Some frames show a conversation or a profile, which must be read while this connection is at hand.
        let frames = if entries.need_rows() {
            let deliveries = connection.encode(entries).await?;
            ready(Ok(deliveries)).boxed()
        } else {
            lazy(|_| entries.encode()).boxed()
        };
        connection.commit().await?;
        self.cache = Some(cache);
        Ok(Committed { before, after, outcomes, frames })
    }

    /// Takes the cache if the fast way is worth trying. It only saves round trips, so it is of no use on a local
    /// database.
    fn take_trusted_cache(&mut self) -> Option<Cache> {
        self.cache.take_if(|_| self.host.is_database_remote() && !self.is_contended)
    }
}

/// Returns the future that encodes a stored batch's frames. If they need rows from the database, a task starts to read
/// those at once. The next batch need not wait for it, since it takes another connection.
fn encode_later(mut connection: impl Connection, entries: NewEntries) -> Frames {
    if !entries.need_rows() {
        return lazy(|_| entries.encode()).boxed();
    }
    let reading = tokio::spawn(async move { connection.encode(entries).await });
    reading.map(|joined| joined.map_err(Error::internal)?).boxed()
}
