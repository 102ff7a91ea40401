//! Decides which node serves each webhook, and each tenant's devices. The right to do so is a lease on a database row.
//!
//! A holder renews all its leases with one write, which raises a counter: its beat. Another node frees them once it has
//! seen the beat stand still for a while, and by then the holder has stopped by its own clock. No two clocks are
//! compared.
//!
//! Each node reads all leases in one query a second. That also tells a job when its row has been changed, so that no
//! job needs to poll.

use crate::{
    model::Result,
    store::{Heartbeat, Holder, Lease, LeasedTable, Store},
};
use foldhash::{HashMap, HashSet};
use futures_util::future::BoxFuture;
use std::time::Duration;
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep_until, timeout},
};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use uuid::Uuid;

const RENEW_INTERVAL: Duration = Duration::from_secs(1);
/// The holder cuts its jobs off this long after the last renewal.
const HELD_FOR: Duration = Duration::from_secs(5);
/// Another node frees the leases once their beat has stood still this long. It exceeds `HELD_FOR`, so no jobs overlap.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(7);
/// When the node stops, its jobs get this long to finish by themselves.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

/// The work that a lease entitles a node to do. It is cut off when the lease ends.
pub type LeasedJob = BoxFuture<'static, ()>;

/// What a job is told of its lease.
pub struct HeldLease {
    pub id: Uuid,
    pub tenant_id: String,
    pub holder: Holder,
    /// This changes within about a second of any node's giving the leased row news for the job.
    pub revision: watch::Receiver<i64>,
}

/// Takes and renews this node's leases of one kind, and runs a job for each lease that it holds.
pub struct Leases {
    kind: LeasedTable,
    store: Store,
    /// This is `None` while the node needs no lease, so that it then writes nothing.
    this_node: Option<Holder>,
    /// The jobs are cut off at this time, which each renewal moves forward.
    held_until: watch::Sender<Instant>,
    /// Maps the id of each held lease to its job.
    jobs: HashMap<Uuid, RunningJob>,
    /// Maps the current heartbeat of each other holder to when this node first saw it.
    first_seen: HashMap<Heartbeat, Instant>,
}

/// A job, which is cut off when this is dropped.
struct RunningJob {
    task: AbortOnDropHandle<()>,
    revision: watch::Sender<i64>,
}

impl Leases {
    pub fn new(kind: LeasedTable, store: Store) -> Self {
        let held_until = watch::Sender::new(Instant::now());
        Self { kind, store, this_node: None, held_until, jobs: HashMap::default(), first_seen: HashMap::default() }
    }

    /// Takes and renews leases until the node stops, and then releases them. It calls `make_job` for each lease that
    /// has no running job. Notifying `changed` makes it read the leases again at once.
    pub async fn run<F: Future<Output = Result<LeasedJob>>>(
        mut self,
        stopping: &CancellationToken,
        changed: &Notify,
        make_job: impl Fn(HeldLease) -> F,
    ) {
        while !stopping.is_cancelled() {
            if let Err(error) = self.update(&make_job).await {
                tracing::debug!(%error, of = ?self.kind, "cannot renew the leases");
            }
            stopping.run_until_cancelled(timeout(RENEW_INTERVAL, changed.notified())).await;
        }

        // The jobs get time to finish. If the release then fails, the leases run out by themselves.
        self.held_until.send_modify(|until| *until = (*until).min(Instant::now() + SHUTDOWN_GRACE));
        for (_, job) in self.jobs.drain() {
            let _ = job.task.await;
        }
        let _ = self.release().await;
    }

    /// Renews the held leases, takes the free ones, and starts and stops jobs to match.
    async fn update<F: Future<Output = Result<LeasedJob>>>(&mut self, make_job: impl Fn(HeldLease) -> F) -> Result<()> {
        let began = Instant::now();
        self.renew().await?;
        let leases = self.store.watcher().await?.leases(self.kind).await?;
        let (mut held, others): (Vec<_>, Vec<_>) = leases.iter().partition(|lease| self.holds(lease));

        let revisions: HashMap<_, _> = held.iter().map(|lease| (lease.id, lease.revision)).collect();
        self.jobs.retain(|id, job| revisions.contains_key(id) && !job.task.is_finished());
        for (id, job) in &self.jobs {
            job.announce(revisions[id]);
        }
        // The time counts from before the renewal, so it runs out before any other node's wait does.
        self.held_until.send_replace(began + HELD_FOR);

        let free = self.free_abandoned(&others).await?;
        held.extend(self.take(free).await?);
        let Some(holder) = self.this_node.filter(|_| !held.is_empty()) else { return self.release().await };

        // Starting very many jobs must not delay the next renewal, so the rest wait until after it.
        held.retain(|lease| !self.jobs.contains_key(&lease.id));
        let starting_since = Instant::now();
        for lease in held.into_iter().take_while(|_| starting_since.elapsed() < RENEW_INTERVAL) {
            self.start_job(lease, holder, &make_job).await?;
        }
        Ok(())
    }

    fn holds(&self, lease: &Lease) -> bool {
        lease.heartbeat.is_some_and(|heartbeat| Some(heartbeat.holder) == self.this_node)
    }

    async fn renew(&mut self) -> Result<()> {
        // On SQLite no other node watches, so a lease once taken needs no renewal.
        let Some(holder) = self.this_node.filter(|_| self.store.is_shared()) else { return Ok(()) };
        let is_renewed = self.store.writer().await?.renew_holder(holder).await?;
        if !is_renewed {
            self.this_node = None;
        }
        Ok(())
    }

    /// Removes the other holders whose beat has stood still for too long. Returns those of `leases` that are then free.
    async fn free_abandoned<'a>(&mut self, leases: &[&'a Lease]) -> Result<Vec<&'a Lease>> {
        let now = Instant::now();
        let heartbeats = leases.iter().filter_map(|lease| lease.heartbeat);
        let with_time = |heartbeat| (heartbeat, self.first_seen.get(&heartbeat).copied().unwrap_or(now));
        self.first_seen = heartbeats.map(with_time).collect();

        let mut removed = Vec::new();
        for (&Heartbeat { holder, beat }, since) in &self.first_seen {
            // SQLite has one node, so another holder is an earlier run of this one.
            let is_gone = !self.store.is_shared() || now - *since > TAKE_OVER_AFTER;
            if is_gone && self.store.writer().await?.remove_holder(holder, Some(beat)).await? {
                removed.push(holder);
            }
        }

        let is_free = |lease: &&Lease| lease.heartbeat.is_none_or(|heartbeat| removed.contains(&heartbeat.holder));
        Ok(leases.iter().copied().filter(is_free).collect())
    }

    /// Tries to take the `free` leases, and returns those that this node got.
    async fn take<'a>(&mut self, mut free: Vec<&'a Lease>) -> Result<Vec<&'a Lease>> {
        if free.is_empty() {
            return Ok(free);
        }

        let mut db = self.store.writer().await?;
        let holder = match self.this_node {
            Some(holder) => holder,
            None => *self.this_node.insert(db.add_holder().await?),
        };
        let taken: HashSet<_> = db.take_leases(self.kind, &free, holder).await?.into_iter().collect();
        free.retain(|lease| taken.contains(&lease.id));
        Ok(free)
    }

    async fn start_job<F: Future<Output = Result<LeasedJob>>>(
        &mut self,
        lease: &Lease,
        holder: Holder,
        make_job: impl Fn(HeldLease) -> F,
    ) -> Result<()> {
        let revision = watch::Sender::new(lease.revision);
        let tenant_id = lease.tenant_id.clone();
        let job = make_job(HeldLease { id: lease.id, tenant_id, holder, revision: revision.subscribe() }).await?;

        let deadline = self.held_until.subscribe();
        let task = tokio::spawn(async {
            tokio::select! {
                biased;
                () = wait_for_lease_end(deadline) => {}
                () = job => {}
            }
        });
        self.jobs.insert(lease.id, RunningJob { task: AbortOnDropHandle::new(task), revision });
        Ok(())
    }

    /// Frees whatever this node holds, so that another node need not wait to take over. No job may be running.
    async fn release(&mut self) -> Result<()> {
        if let Some(holder) = self.this_node {
            self.store.writer().await?.remove_holder(holder, None).await?;
            self.this_node = None;
        }
        Ok(())
    }
}

impl RunningJob {
    /// Wakes the job if `revision` is new to it.
    fn announce(&self, revision: i64) {
        if *self.revision.borrow() != revision {
            self.revision.send_replace(revision);
        }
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
