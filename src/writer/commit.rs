//! Decides and stores one batch of commands.
//!
//! Each tenant has a head row that every write moves, and whose lock makes the writes serial. The fast way decides the
//! batch from the cache, and stores it in one statement that does nothing if the head has moved meanwhile. The slow way
//! takes the lock first, and loads what it needs under it.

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

/// The frames of a batch, which are encoded after its commit where that is possible.
type Frames = BoxFuture<'static, Result<Vec<Delivery>>>;

/// A batch that is stored, and that no one has been told of yet.
pub struct Committed {
    /// The end of the log before the batch.
    pub before: Cursor,
    pub after: Head,
    /// Holds one outcome for each job, in their order.
    pub outcomes: Vec<Outcome>,
    pub frames: Frames,
}

pub struct Committer<H> {
    host: Arc<H>,
    intake: Arc<Intake>,
    /// It is taken out for each batch, so a batch that fails in any way leaves none behind.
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

    /// Waits for jobs that can be decided from the cache, and takes them. Returns `None` if the next batch needs the lock.
    pub async fn take_ready_jobs(&mut self) -> Option<Vec<Job>> {
        let cache = self.take_trusted_cache()?;
        let (cache, jobs) = cache.take_ready_jobs(&self.host, &self.intake).await.ok()?;
        self.cache = Some(cache);
        Some(jobs)
    }

    pub async fn commit(&mut self, mut connection: H::Connection, jobs: &mut [Job]) -> Result<Committed> {
        // A job that the leader did not answer needs its receipt, which must be read under the lock.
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
            _ => Cache::new(head, H::CACHED_MESSAGE_BYTES),
        };

        find_receipts(&mut connection, self.host.node(), head, jobs).await?;
        let pending = cache.decide(&*self.host, &mut connection, jobs, Repeats::LookedUp).await?;
        pending.save(&*self.host, &mut connection).await?;
        let (cache, Decision { before, after, outcomes, entries }) = pending.stored(&*self.host);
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

    /// Takes the cache if the fast way is worth trying. A local database has no round trips to save.
    fn take_trusted_cache(&mut self) -> Option<Cache> {
        self.cache.take_if(|_| self.host.is_database_remote() && !self.is_contended)
    }
}

/// Any rows that the frames show are read at once and beside the next batch, which takes another connection.
fn encode_later(mut connection: impl Connection, entries: NewEntries) -> Frames {
    if !entries.need_rows() {
        return lazy(|_| entries.encode()).boxed();
    }
    let reading = tokio::spawn(async move { connection.encode(entries).await });
    reading.map(|joined| joined.map_err(Error::internal)?).boxed()
}
