//! Decides which node follows the log for which row. The holder of a lease keeps raising its beat; another node takes
//! over once it has seen no beat for a while, and by then the holder has stopped by its own clock. No two clocks are
//! compared.

use crate::{
    model::Result,
    store::{Holder, Lease, Leased, Store},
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

const BEAT_EVERY: Duration = Duration::from_secs(1);
const HELD_FOR: Duration = Duration::from_secs(5);
const TAKEN_AFTER: Duration = Duration::from_secs(7);

/// What a lease entitles a node to do. It is cut off when the lease ends.
pub type LeasedJob = BoxFuture<'static, ()>;

pub struct Leases {
    of: Leased,
    store: Store,
    me: Holder,
    running: HashMap<Uuid, Running>,
    /// Each lease's beat, and since when it has been the same.
    beats: HashMap<Uuid, (i64, Instant)>,
}

struct Running {
    task: JoinHandle<()>,
    held_until: watch::Sender<Instant>,
}

impl Leases {
    pub fn new(of: Leased, store: Store) -> Self {
        Self { of, store, me: Holder(rand::random()), running: HashMap::default(), beats: HashMap::default() }
    }

    /// Calls `begin` for each lease that it takes, until the node stops, and then hands them back. `changed` makes
    /// it look at once.
    pub async fn run<F: Future<Output = Result<LeasedJob>>>(
        mut self,
        stopping: &CancellationToken,
        changed: &Notify,
        begin: impl Fn(Lease, Holder) -> F,
    ) {
        while !stopping.is_cancelled() {
            if let Err(error) = self.beat(&begin).await {
                tracing::debug!(%error, of = ?self.of, "cannot renew the leases");
            }
            stopping.run_until_cancelled(timeout(BEAT_EVERY, changed.notified())).await;
        }
        if self.running.is_empty() {
            return;
        }
        let patience = Instant::now() + BEAT_EVERY;
        for Running { task, held_until } in self.running.into_values() {
            held_until.send_replace(patience);
            _ = task.await;
        }
        if let Ok(mut db) = self.store.writer().await {
            _ = db.release_leases(self.of, self.me).await;
        }
    }

    async fn beat<F: Future<Output = Result<LeasedJob>>>(&mut self, begin: impl Fn(Lease, Holder) -> F) -> Result<()> {
        let me = self.me;
        let is_shared = self.store.is_shared();
        let until = Instant::now() + HELD_FOR;
        let leases = self.store.watcher().await?.leases(self.of).await?;
        let since = |lease: &Lease| self.beats.get(&lease.id).filter(|(beat, _)| *beat == lease.beat).copied();
        self.beats =
            leases.iter().map(|lease| (lease.id, since(lease).unwrap_or((lease.beat, Instant::now())))).collect();
        // SQLite has one node, so another holder is an earlier run of it.
        let is_free = |lease: &&Lease| {
            lease.holder.is_none_or(|holder| holder == me)
                || !is_shared
                || self.beats[&lease.id].1.elapsed() > TAKEN_AFTER
        };
        // On SQLite, a lease once taken needs no beat.
        let (kept, due): (Vec<_>, Vec<_>) =
            leases.iter().filter(is_free).partition(|lease| !is_shared && lease.holder == Some(me));
        let mut held: Vec<_> = kept.iter().map(|lease| lease.id).collect();
        if !due.is_empty() {
            held.extend(self.store.writer().await?.hold_leases(self.of, &due, me).await?);
        }

        self.running.retain(|id, running| held.contains(id) && !running.task.is_finished());
        for lease in leases.iter().filter(|lease| held.contains(&lease.id)) {
            match self.running.get(&lease.id) {
                Some(running) => _ = running.held_until.send_replace(until),
                None => _ = self.running.insert(lease.id, Running::start(begin(lease.clone(), me).await?, until)),
            }
        }
        Ok(())
    }
}

impl Running {
    /// The work is cut off when its time is up, or the result is dropped.
    fn start(work: LeasedJob, until: Instant) -> Self {
        let (held_until, mut deadline) = watch::channel(until);
        let lease_ends = async move {
            loop {
                let until = *deadline.borrow_and_update();
                tokio::select! {
                    biased;
                    changed = deadline.changed() => if changed.is_err() { return },
                    () = sleep_until(until) => return,
                }
            }
        };
        let task = tokio::spawn(async {
            tokio::select! {
                biased;
                () = lease_ends => {}
                () = work => {}
            }
        });
        Self { task, held_until }
    }
}
