//! The writer's main loop. It takes the queued commands in batches, and has each batch written.
//!
//! If another node does the writing for this tenant (it is the leader), the batch is forwarded there. Otherwise, and
//! whenever the leader fails, this node stores the batch itself.

use super::{
    commit::{Committed, Committer},
    forwarding::Forwarding,
    host::Host,
    intake::Intake,
    job::Job,
    queue::split_into_batches,
};
use crate::{
    metrics::METRICS,
    model::{Code, Error, Result},
};
use futures_util::FutureExt;
use std::{panic::AssertUnwindSafe, sync::Arc, time::Duration};
use tokio::{
    sync::mpsc::Sender,
    task::yield_now,
    time::{Instant, sleep},
};

/// The writer drops its cache of rows after this long without work, to free the memory.
const DROP_CACHE_AFTER: Duration = Duration::from_secs(60);
/// A writer that has work and makes no progress for so many seconds is started afresh.
const STALLED_SECONDS: u32 = 15;

pub struct Worker<H: Host> {
    host: Arc<H>,
    intake: Arc<Intake>,
    forwarding: Arc<Forwarding<H>>,
    committer: Committer<H>,
    deliveries: Sender<(Vec<Job>, Committed)>,
}

impl<H: Host> Worker<H> {
    pub fn new(
        host: Arc<H>,
        intake: Arc<Intake>,
        forwarding: Arc<Forwarding<H>>,
        deliveries: Sender<(Vec<Job>, Committed)>,
    ) -> Self {
        let committer = Committer::new(host.clone(), intake.clone());
        Self { host, intake, forwarding, committer, deliveries }
    }

    pub async fn run(mut self) {
        while !self.intake.is_finished() {
            if self.intake.queue.lock().is_empty() {
                self.await_work().await;
                continue;
            }
            let stalls = await_stall(self.host.clone(), self.intake.clone());
            tokio::select! {
                biased;
                () = self.empty_the_queue() => {}
                () = stalls => self.start_afresh(),
            }
        }
    }

    /// Waits until there may be work, or the writer is stopped. If neither happens for a long time, it drops the cache.
    async fn await_work(&mut self) {
        tokio::select! {
            biased;
            () = self.intake.wake_up.notified() => {}
            () = self.intake.stop.cancelled() => {}
            () = sleep(DROP_CACHE_AFTER) => self.committer.drop_cache(),
        }
    }

    async fn empty_the_queue(&mut self) {
        while !self.intake.queue.lock().is_empty() {
            // This lets the other sockets that are ready add their commands.
            yield_now().await;
            match self.forwarding.leader() {
                Some(leader) => self.follow(&leader).await,
                None => self.write_next_batch().await,
            }
        }
    }

    /// Forwards jobs to the leader, and then writes those that it refused or did not answer.
    async fn follow(&mut self, leader: &str) {
        // The leader's writes would make the cache stale.
        self.committer.drop_cache();
        let unwritten = self.forwarding.follow(leader).await;
        for mut jobs in split_into_batches(unwritten) {
            let result = self.try_commit(self.host.connect().await, &mut jobs).await;
            self.finish_or_retry(jobs, result).await;
        }
    }

    async fn write_next_batch(&mut self) {
        if self.forwarding.take_foreign_write() {
            self.committer.expect_contention();
        }
        let ready = self.committer.take_ready_jobs().await;
        let connection = self.host.connect().await;
        // If the cache has not picked the batch, it is taken only now, to include the jobs that came while connecting.
        let mut jobs = ready.unwrap_or_else(|| self.intake.queue.lock().take_batch(|_| true));
        let result = self.try_commit(connection, &mut jobs).await;
        self.intake.queue.lock().release(&jobs);
        self.finish_or_retry(jobs, result).await;
    }

    /// Tries once to store the jobs as one batch. A panic becomes an internal error.
    async fn try_commit(&mut self, connection: Result<H::Connection>, jobs: &mut [Job]) -> Result<Committed> {
        let began = Instant::now();
        let result = AssertUnwindSafe(self.committer.commit(connection?, jobs)).catch_unwind().await;
        METRICS.batch_size.observe(jobs.len() as f64);
        METRICS.commit_seconds.observe(began.elapsed().as_secs_f64());
        result.unwrap_or_else(|_| Err(Error::internal("the writer panicked")))
    }

    /// Passes on the result of a batch. After an internal error, such as a failed statement, the jobs are first tried
    /// again one at a time.
    async fn finish_or_retry(&mut self, jobs: Vec<Job>, result: Result<Committed>) {
        let is_internal_error = result.as_ref().is_err_and(|error| error.code == Code::Internal);
        if !is_internal_error {
            return self.finish(jobs, result).await;
        }
        if jobs.len() == 1 {
            return self.finish_single(jobs, result).await;
        }
        // One command's data may be to blame, and the others should not fail with it.
        for job in jobs {
            let mut alone = vec![job];
            let result = self.try_commit(self.host.connect().await, &mut alone).await;
            self.finish_single(alone, result).await;
        }
    }

    /// Passes on the result of a batch of one job. If another node forwarded the job and it failed with an internal
    /// error, that error is stored as its result. The node then gets an answer, and its later jobs can still be written
    /// here.
    async fn finish_single(&mut self, mut alone: Vec<Job>, mut result: Result<Committed>) {
        if let (Err(error), [job]) = (&result, alone.as_mut_slice())
            && error.code == Code::Internal
            && job.remote_caller().is_some()
        {
            job.known_result = Some(Box::new(Err(error.clone())));
            result = self.try_commit(self.host.connect().await, &mut alone).await;
        }
        self.finish(alone, result).await;
    }

    /// Hands a stored batch to the delivery task, or answers each job with the error.
    async fn finish(&mut self, jobs: Vec<Job>, result: Result<Committed>) {
        match result {
            Ok(committed) => {
                _ = self.deliveries.send((jobs, committed)).await;
            }
            Err(error) => {
                // The commit may have succeeded with only its answer lost, so the database is checked for new events.
                self.host.suspect_gap();
                for job in jobs {
                    job.fail(error.clone());
                }
            }
        }
        self.intake.note_progress();
    }

    /// Recovers from an unknown fault that has made the writer hang, by dropping every job and the cache. A job that is
    /// dropped answers its caller with `UNAVAILABLE`. The jobs of the interrupted batch have been dropped already.
    fn start_afresh(&mut self) {
        let tenant = self.host.tenant().0;
        tracing::error!(tenant, "the writer has made no progress for {STALLED_SECONDS} s, and starts afresh");
        METRICS.writer_restarts.inc();
        let queue = std::mem::take(&mut *self.intake.queue.lock());
        drop(queue);
        drop(self.forwarding.take_back());
        self.committer.drop_cache();
        self.host.suspect_gap();
    }
}

/// Returns once the writer has made no progress for [`STALLED_SECONDS`] while the database was up.
///
/// It counts one-second sleeps instead of reading the clock. If the whole process was paused, that pause therefore
/// counts as only one second.
async fn await_stall(host: Arc<impl Host>, intake: Arc<Intake>) {
    let mut seconds = 0;
    while seconds < STALLED_SECONDS {
        let before = intake.progress();
        sleep(Duration::from_secs(1)).await;
        let is_stalled = intake.progress() == before && host.is_database_up();
        seconds = if is_stalled { seconds + 1 } else { 0 };
    }
}
