//! Decides which node serves each webhook, and each tenant's devices. The right to do so is a lease on a database row.
//!
//! The holder renews its lease by raising a counter in the row, the beat. Another node takes over once it has seen the
//! beat stand still for a while, and by then the holder has stopped by its own clock. No two clocks are compared.

use crate::{
    model::Result,
    store::{Holder, Lease, LeasedTable, Store},
};
use foldhash::HashMap;
use futures_util::future::BoxFuture;
use std::time::Duration;
use tokio::{
    sync::{Notify, watch},
    task::JoinHandle,
    time::{Instant, sleep_until, timeout},
};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

const RENEW_INTERVAL: Duration = Duration::from_secs(1);
/// The holder cuts its job off this long after the last renewal.
const HELD_FOR: Duration = Duration::from_secs(5);
/// Another node takes a lease whose beat has stood still this long. It exceeds `HELD_FOR`, so jobs never overlap.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(7);
/// When the node stops, its jobs get this long to finish by themselves.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

/// The work that a lease entitles a node to do. It is cut off when the lease ends.
pub type LeasedJob = BoxFuture<'static, ()>;

/// Takes and renews this node's leases of one kind, and runs a job for each lease that it holds.
pub struct Leases {
    kind: LeasedTable,
    store: Store,
    this_node: Holder,
    /// Maps the id of each held lease to its job.
    jobs: HashMap<Uuid, RunningJob>,
    /// Maps the id of every lease, whoever holds it, to the beat that this node saw last.
    beats: HashMap<Uuid, SeenBeat>,
}

#[derive(Clone, Copy)]
struct SeenBeat {
    beat: i64,
    unchanged_since: Instant,
}

struct RunningJob {
    task: JoinHandle<()>,
    /// The job is cut off at this time, which each renewal moves forward.
    held_until: watch::Sender<Instant>,
}

impl Leases {
    pub fn new(kind: LeasedTable, store: Store) -> Self {
        Self { kind, store, this_node: Holder(rand::random()), jobs: HashMap::default(), beats: HashMap::default() }
    }

    /// Takes and renews leases until the node stops, and then releases them. It calls `make_job` for each lease that
    /// has no running job. Notifying `changed` makes it read the leases again at once.
    pub async fn run<F: Future<Output = Result<LeasedJob>>>(
        mut self,
        stopping: &CancellationToken,
        changed: &Notify,
        make_job: impl Fn(Lease, Holder) -> F,
    ) {
        while !stopping.is_cancelled() {
            if let Err(error) = self.renew(&make_job).await {
                tracing::debug!(%error, of = ?self.kind, "cannot renew the leases");
            }
            stopping.run_until_cancelled(timeout(RENEW_INTERVAL, changed.notified())).await;
        }
        self.release().await;
    }

    /// Renews the held leases, takes the free ones, and starts and stops jobs to match.
    async fn renew<F: Future<Output = Result<LeasedJob>>>(
        &mut self,
        make_job: impl Fn(Lease, Holder) -> F,
    ) -> Result<()> {
        // The time counts from before the write, so it runs out before any other node's wait does.
        let held_until = Instant::now() + HELD_FOR;
        let leases = self.store.watcher().await?.leases(self.kind).await?;
        self.beats = leases.iter().map(|lease| (lease.id, self.observe_beat(lease))).collect();
        let held = self.hold_available(&leases).await?;

        self.jobs.retain(|id, job| held.contains(id) && !job.task.is_finished());
        for lease in leases.iter().filter(|lease| held.contains(&lease.id)) {
            if let Some(job) = self.jobs.get(&lease.id) {
                job.held_until.send_replace(held_until);
            } else {
                let job = make_job(lease.clone(), self.this_node).await?;
                self.jobs.insert(lease.id, RunningJob::start(job, held_until));
            }
        }
        Ok(())
    }

    fn observe_beat(&self, lease: &Lease) -> SeenBeat {
        match self.beats.get(&lease.id) {
            Some(seen) if seen.beat == lease.beat => *seen,
            _ => SeenBeat { beat: lease.beat, unchanged_since: Instant::now() },
        }
    }

    /// Takes or renews each lease that is available, and returns the ids of all that this node then holds.
    async fn hold_available(&self, leases: &[Lease]) -> Result<Vec<Uuid>> {
        let mut held = Vec::new();
        let mut to_write = Vec::new();
        for lease in leases.iter().filter(|lease| self.is_available(lease)) {
            // On SQLite no other node watches, so a lease once taken needs no renewal.
            if !self.store.is_shared() && lease.holder == Some(self.this_node) {
                held.push(lease.id);
            } else {
                to_write.push(lease);
            }
        }

        if !to_write.is_empty() {
            let written = self.store.writer().await?.hold_leases(self.kind, &to_write, self.this_node).await?;
            held.extend(written);
        }
        Ok(held)
    }

    fn is_available(&self, lease: &Lease) -> bool {
        let is_free_or_ours = lease.holder.is_none_or(|holder| holder == self.this_node);
        // SQLite has one node, so another holder is an earlier run of this one.
        let is_only_node = !self.store.is_shared();
        is_free_or_ours || is_only_node || self.beats[&lease.id].unchanged_since.elapsed() > TAKE_OVER_AFTER
    }

    /// Lets the jobs finish and frees their leases, so that another node need not wait to take over.
    async fn release(self) {
        if self.jobs.is_empty() {
            return;
        }

        let deadline = Instant::now() + SHUTDOWN_GRACE;
        for RunningJob { task, held_until } in self.jobs.into_values() {
            held_until.send_replace(deadline);
            let _ = task.await;
        }

        // If this fails, the leases run out by themselves.
        if let Ok(mut db) = self.store.writer().await {
            let _ = db.release_leases(self.kind, self.this_node).await;
        }
    }
}

impl RunningJob {
    /// Spawns `job`, which is cut off when its time is up or the returned value is dropped.
    fn start(job: LeasedJob, until: Instant) -> Self {
        let (held_until, deadline) = watch::channel(until);
        let task = tokio::spawn(async {
            tokio::select! {
                biased;
                () = wait_for_lease_end(deadline) => {}
                () = job => {}
            }
        });
        Self { task, held_until }
    }
}

/// Returns once the latest deadline has passed, or its sender has been dropped.
async fn wait_for_lease_end(mut deadline: watch::Receiver<Instant>) {
    loop {
        let until = *deadline.borrow_and_update();
        tokio::select! {
            biased;
            changed = deadline.changed() => if changed.is_err() { return },
            () = sleep_until(until) => return,
        }
    }
}
