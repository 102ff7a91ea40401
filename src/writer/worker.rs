//! The writer's main loop. It takes the queued commands in batches, and has each batch written.
//!
//! If another node leads this tenant, the batch is forwarded there. Otherwise, and whenever the leader fails, this node
//! stores it itself.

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

/// A tenant that writes nothing for this long gives its memory back.
const IDLE: Duration = Duration::from_secs(60);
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

    async fn await_work(&mut self) {
        tokio::select! {
            biased;
            () = self.intake.wake_up.notified() => {}
            () = self.intake.stop.cancelled() => {}
            () = sleep(IDLE) => self.committer.drop_cache(),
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

    /// Forwards jobs to the leader, and then writes those that it declined or did not answer.
    async fn follow(&mut self, leader: &str) {
        self.committer.drop_cache();
        let left = self.forwarding.follow(leader).await;
        for mut jobs in split_into_batches(left) {
            let result = self.attempt(self.host.connect().await, &mut jobs).await;
            self.conclude(jobs, result).await;
        }
    }

    async fn write_next_batch(&mut self) {
        if self.forwarding.take_foreign_write() {
            self.committer.expect_contention();
        }
        let ready = self.committer.take_ready_jobs().await;
        let connection = self.host.connect().await;
        // Without a cache, the batch is all that has arrived by the time that there is a connection.
        let mut jobs = ready.unwrap_or_else(|| self.intake.queue.lock().take_batch(|_| true));
        let result = self.attempt(connection, &mut jobs).await;
        self.intake.queue.lock().release(&jobs);
        self.conclude(jobs, result).await;
    }

    async fn attempt(&mut self, connection: Result<H::Connection>, jobs: &mut [Job]) -> Result<Committed> {
        let began = Instant::now();
        let result = AssertUnwindSafe(self.committer.commit(connection?, jobs)).catch_unwind().await;
        METRICS.batch_size.observe(jobs.len() as f64);
        METRICS.commit_seconds.observe(began.elapsed().as_secs_f64());
        result.unwrap_or_else(|_| Err(Error::internal("the writer panicked")))
    }

    /// Passes on the result of a batch. If a statement broke, the jobs are first tried again one at a time.
    async fn conclude(&mut self, jobs: Vec<Job>, result: Result<Committed>) {
        let has_broken = result.as_ref().is_err_and(|error| error.code == Code::Internal);
        if !has_broken {
            return self.finish(jobs, result).await;
        }
        if jobs.len() == 1 {
            return self.conclude_alone(jobs, result).await;
        }
        // Some command's data broke a statement. It must fail alone.
        for job in jobs {
            let mut alone = vec![job];
            let result = self.attempt(self.host.connect().await, &mut alone).await;
            self.conclude_alone(alone, result).await;
        }
    }

    /// Another node's failed job is stored as a refusal, so that it gets a receipt and the jobs behind it go on.
    async fn conclude_alone(&mut self, mut alone: Vec<Job>, mut result: Result<Committed>) {
        if let (Err(error), [job]) = (&result, alone.as_mut_slice())
            && error.code == Code::Internal
            && job.remote_caller().is_some()
        {
            job.known_result = Some(Box::new(Err(error.clone())));
            result = self.attempt(self.host.connect().await, &mut alone).await;
        }
        self.finish(alone, result).await;
    }

    async fn finish(&mut self, jobs: Vec<Job>, result: Result<Committed>) {
        match result {
            Ok(committed) => {
                _ = self.deliveries.send((jobs, committed)).await;
            }
            Err(error) => {
                // A commit whose answer was lost may have happened.
                self.host.suspect_gap();
                for job in jobs {
                    job.fail(error.clone());
                }
            }
        }
        self.intake.note_progress();
    }

    /// Recovers from an unknown fault that has made the writer hang. A job answers `UNAVAILABLE` when it is
    /// dropped, and those of the interrupted batch have been dropped by now.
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
/// It counts in steps, so that a time in which this node itself stood still counts as one step.
async fn await_stall(host: Arc<impl Host>, intake: Arc<Intake>) {
    let mut seconds = 0;
    while seconds < STALLED_SECONDS {
        let before = intake.progress();
        sleep(Duration::from_secs(1)).await;
        let is_stalled = intake.progress() == before && host.is_database_up();
        seconds = if is_stalled { seconds + 1 } else { 0 };
    }
}
