use super::{Feed, job::Job, scribe::Scribe, wire};
use crate::{
    cluster::{Cluster, Topic},
    hub::Batch,
    metrics::METRICS,
    model::*,
    rules::Command,
    store::{Db, Store},
};
use futures_util::FutureExt;
use std::{
    panic::AssertUnwindSafe,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant},
};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_util::sync::CancellationToken;

/// Bounds the queue, by the commands' weights. Full of short messages, it takes about a second to write.
const QUEUE_WEIGHT: usize = 8 * 1024 * 1024;
/// Bounds a transaction, and with it what one batch can put into a socket's queue.
const BATCH_WEIGHT: usize = 256 * 1024;

/// A tenant that writes nothing for this long gives its memory back.
const IDLE: Duration = Duration::from_secs(60);

/// The way into one tenant's queue of commands.
pub struct Writer {
    queue: mpsc::UnboundedSender<Job>,
    room: Arc<Semaphore>,
    written: Arc<AtomicI64>,
}

/// Takes whatever is queued and writes it in one transaction, again and again.
struct Worker {
    tenant: TenantKey,
    scribe: Scribe,
    store: Store,
    feed: Arc<Feed>,
    cluster: Option<Arc<Cluster>>,
    settings: Box<dyn Fn() -> Settings + Send + Sync>,
    written: Arc<AtomicI64>,
}

impl Writer {
    /// Also gives the task that does the writing. After `stop`, it writes what is queued and ends.
    pub fn new(
        tenant: TenantKey,
        store: Store,
        feed: Arc<Feed>,
        cluster: Option<Arc<Cluster>>,
        settings: impl Fn() -> Settings + Send + Sync + 'static,
        stop: CancellationToken,
    ) -> (Self, impl Future<Output = ()>) {
        let (queue, jobs) = mpsc::unbounded_channel();
        let written = Arc::<AtomicI64>::default();
        let worker = Worker {
            tenant,
            scribe: Scribe::new(tenant),
            store,
            feed,
            cluster,
            settings: Box::new(settings),
            written: written.clone(),
        };
        (Self { queue, room: Arc::new(Semaphore::new(QUEUE_WEIGHT)), written }, worker.run(jobs, stop))
    }

    /// Queues the command at once, so commands run in the order of these calls. It runs even if the future is dropped.
    pub fn run<C: Command>(&self, actor: Actor, command: C) -> impl Future<Output = Result<C::Output>> + use<C> {
        let (sender, receiver) = oneshot::channel();
        self.submit(actor, command, false, move |result| _ = sender.send(result));
        receiver.map(|result| result.unwrap_or_else(|_| Err(Error::shutting_down())))
    }

    /// Like `run`, but calls `reply` just before the command's events are delivered.
    pub fn run_then<C: Command>(
        &self,
        actor: Actor,
        command: C,
        reply: impl FnOnce(Result<C::Output>) + Send + 'static,
    ) {
        self.submit(actor, command, true, reply);
    }

    /// The end of the log at this node's last write.
    pub fn written(&self) -> Position {
        Position(self.written.load(Ordering::Acquire))
    }

    fn submit<C: Command>(
        &self,
        actor: Actor,
        command: C,
        first: bool,
        reply: impl FnOnce(Result<C::Output>) + Send + 'static,
    ) {
        let weight = command.weight().min(QUEUE_WEIGHT / 8) as u32;
        let Ok(room) = self.room.clone().try_acquire_many_owned(weight) else {
            return reply(Err(Code::Unavailable.because("too many writes are waiting; this one was not made")));
        };
        if let Err(refused) = self.queue.send(Job::new(actor, command, reply, first, room)) {
            refused.0.work.answer(Err(Error::shutting_down()));
        }
    }
}

impl Worker {
    async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Job>, stop: CancellationToken) {
        while let Some(first) = self.next_job(&mut queue, &stop).await {
            // Lets the other sockets that are ready add their commands.
            tokio::task::yield_now().await;
            let db = self.store.writer().await;
            let mut jobs = take_batch(first, &mut queue);
            let result = self.attempt(db, &mut jobs).await;
            if jobs.len() == 1 || !result.as_ref().is_err_and(|error| error.code == Code::Internal) {
                self.finish(jobs, result).await;
                continue;
            }
            // Some command's data broke a statement. It must fail alone.
            for job in jobs {
                let (db, mut alone) = (self.store.writer().await, vec![job]);
                let result = self.attempt(db, &mut alone).await;
                self.finish(alone, result).await;
            }
        }
    }

    async fn attempt(&mut self, db: Result<Db>, jobs: &mut [Job]) -> Result<Batch> {
        let (mut db, began) = (db?, Instant::now());
        let outcome = AssertUnwindSafe(self.write(&mut db, jobs)).catch_unwind().await;
        METRICS.batch_size.observe(jobs.len() as f64);
        METRICS.commit_seconds.observe(began.elapsed().as_secs_f64());
        outcome.unwrap_or_else(|_| Err(Error::internal("the writer panicked")))
    }

    async fn write(&mut self, db: &mut Db, jobs: &mut [Job]) -> Result<Batch> {
        let settings = (self.settings)();
        if db.joins_statements()
            && let Some(batch) = self.scribe.write_from_memory(db, jobs, settings, self.feed.cursor()).await?
        {
            return Ok(batch);
        }
        self.scribe.write_under_lock(db, jobs, settings).await
    }

    async fn next_job(&mut self, queue: &mut mpsc::UnboundedReceiver<Job>, stop: &CancellationToken) -> Option<Job> {
        loop {
            tokio::select! {
                biased;
                () = stop.cancelled() => {
                    queue.close();
                    return queue.recv().await;
                }
                job = queue.recv() => return job,
                () = tokio::time::sleep(IDLE) => self.scribe.forget(),
            }
        }
    }

    async fn finish(&mut self, jobs: Vec<Job>, result: Result<Batch>) {
        let committed = result.as_ref().map(drop).map_err(Error::clone);
        let (first, later): (Vec<_>, Vec<_>) = jobs.into_iter().partition(|job| job.answers_first);
        first.into_iter().for_each(|job| job.work.answer(committed.clone()));
        match &result {
            Ok(batch) => self.written.store(batch.end().position.0, Ordering::Release),
            // A commit whose answer was lost may have happened.
            Err(_) => self.feed.suspect(),
        }
        let batch = result.ok().filter(|batch| !batch.deliveries.is_empty()).map(Arc::new);
        if let Some(batch) = &batch {
            self.feed.offer(batch.clone());
        }
        later.into_iter().for_each(|job| job.work.answer(committed.clone()));

        if let Some(batch) = batch
            && let Some(cluster) = self.cluster.as_ref().filter(|cluster| cluster.is_connected())
        {
            // The first sockets of this node are written before any time goes into sealing and Redis.
            tokio::task::yield_now().await;
            if let Ok(sealed) = wire::seal(self.store.keys(), self.tenant, &batch) {
                cluster.publish(Topic::Log, self.tenant, sealed);
            }
        }
    }
}

fn take_batch(first: Job, queue: &mut mpsc::UnboundedReceiver<Job>) -> Vec<Job> {
    let (mut weight, mut is_ended) = (first.weight, first.ends_batch);
    let mut jobs = vec![first];
    while weight < BATCH_WEIGHT && !is_ended {
        let Ok(job) = queue.try_recv() else { break };
        (weight, is_ended) = (weight + job.weight, job.ends_batch);
        jobs.push(job);
    }
    jobs
}
