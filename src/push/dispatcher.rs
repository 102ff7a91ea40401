//! Runs push for one tenant, on the node that holds its lease (the exclusive right to serve the tenant's devices).
//!
//! The dispatcher drives the planner, which turns log entries into queued pushes, and starts a lane for each push
//! service that has work. A lane is a task that sends one service's pushes, so a slow service delays no other.
//!
//! While there is work, the dispatcher looks at the queue once a second. Otherwise it sleeps without a query until the
//! log grows, a retry or a receipt falls due, or another node wakes it through its lease.

use super::{Providers, admission::LanePools, lane::DeliveryLane, planner::Planner};
use crate::{
    model::{ProviderName, Result, TenantKey, Timestamp},
    outbound::{CLOCK_CHECK_INTERVAL, LogTail},
    rules::ChatPolicy,
    store::PushCursors,
};
use foldhash::HashMap;
use rand::seq::SliceRandom;
use std::{sync::Arc, time::Duration};
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep},
};
use tokio_util::task::AbortOnDropHandle;

/// The database is asked at most this often for work that falls due with time: retries, and Expo's receipts.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const RECEIPTS_PER_REQUEST: usize = 300;

/// The task that serves one tenant's devices.
pub struct PushDispatcher {
    pub tenant: TenantKey,
    pub log: LogTail,
    pub providers: Arc<Providers>,
    /// Returns the tenant's current settings, which may change while the dispatcher runs.
    pub chat_policy: Box<dyn Fn() -> Arc<ChatPolicy> + Send + Sync>,
}

#[derive(Default)]
struct DeliveryLanes {
    pools: LanePools,
    /// The key is the lane's name: a provider's name, or the origin of a Web Push service.
    running: HashMap<String, RunningLane>,
}

struct RunningLane {
    task: AbortOnDropHandle<()>,
    more_queued: Arc<Notify>,
}

/// Says when the dispatcher next looks at the queue.
struct PollSchedule {
    polled_at: Option<Instant>,
    /// Whether anything has happened that may have changed the queue since the last look.
    is_outdated: bool,
    /// This is when the first push or receipt falls due, as of the last look.
    due_at: Option<Timestamp>,
}

impl PollSchedule {
    /// Returns `None` if the queue is known to be empty.
    fn next_poll_in(&self) -> Option<Duration> {
        let due_in = if self.is_outdated { Duration::ZERO } else { self.due_at?.since(Timestamp::now()) };
        let pause = self.polled_at.map_or(Duration::ZERO, |at| POLL_INTERVAL.saturating_sub(at.elapsed()));
        Some(due_in.max(pause))
    }
}

impl PushDispatcher {
    /// Runs until the tenant's last device is gone, the node stops, or an error occurs. After an error, the next
    /// renewal of the lease starts a new dispatcher. A change of `revision` makes it look at the queue.
    pub async fn run(self, revision: watch::Receiver<i64>) {
        let dispatcher = Arc::new(self);
        let mut lanes = DeliveryLanes::default();
        let receipts_due = Notify::new();
        let result = tokio::select! {
            result = dispatcher.follow_log(&mut lanes, revision, &receipts_due) => result,
            () = dispatcher.fetch_receipts_when(&receipts_due) => Ok(()),
        };
        dispatcher.log_error(result);

        for lane in lanes.running.into_values() {
            let _ = lane.task.await;
        }
    }

    /// Runs the planner round after round, and wakes the lanes that have work.
    async fn follow_log(
        self: &Arc<Self>,
        lanes: &mut DeliveryLanes,
        mut revision: watch::Receiver<i64>,
        receipts_due: &Notify,
    ) -> Result<()> {
        let Some(cursors) = self.cursors_unless_stopped().await? else { return Ok(()) };
        let mut planner = Planner::new(&self.log, self.tenant, cursors);
        let mut schedule = PollSchedule { polled_at: None, is_outdated: true, due_at: None };
        let mut seen = self.log.fanout.cursor();

        loop {
            let delay = Duration::from_secs((self.chat_policy)().push_delay_seconds as u64);
            if self.log.fanout.cursor() != seen || planner.next_round_in(delay) == Some(Duration::ZERO) {
                seen = self.log.fanout.cursor();
                planner.run_round(delay, |name| self.wake_lane(lanes, name)).await?;
                schedule.is_outdated = true;
            }
            if schedule.next_poll_in() == Some(Duration::ZERO) {
                if self.cursors_unless_stopped().await?.is_none() {
                    return Ok(());
                }
                schedule = self.poll(lanes, receipts_due).await?;
            }

            // A long wait goes in steps, which notice a new push delay without a query.
            let wait = planner.next_round_in(delay).into_iter().chain(schedule.next_poll_in()).min();
            let step = wait.unwrap_or_default().min(CLOCK_CHECK_INTERVAL);
            tokio::select! {
                biased;
                () = self.log.stopping.cancelled() => return Ok(()),
                Ok(()) = revision.changed() => schedule.is_outdated = true,
                () = self.log.wait_for_entries(seen) => {}
                () = sleep(step), if wait.is_some() => {}
            }
        }
    }

    /// Returns the stored cursors. If the tenant has no devices left, it deletes them and returns `None`.
    async fn cursors_unless_stopped(&self) -> Result<Option<PushCursors>> {
        let cursors = self.log.store.reader().await?.push_cursors(self.tenant).await?;
        if cursors.is_none() {
            self.log.store.writer().await?.stop_pushing(self.tenant).await?;
        }
        Ok(cursors)
    }

    /// Starts the work in the queue that has fallen due, and returns when to look again.
    async fn poll(self: &Arc<Self>, lanes: &mut DeliveryLanes, receipts_due: &Notify) -> Result<PollSchedule> {
        lanes.running.retain(|_, lane| !lane.task.is_finished());
        // A running lane may yet store a retry or a ticket that the query below does not see.
        let is_outdated = !lanes.running.is_empty();
        let due = self.log.store.reader().await?.push_due_times(self.tenant).await?;

        let now = Timestamp::now();
        if due.push.is_some_and(|at| at <= now) {
            self.wake_due_lanes(lanes).await?;
        }
        if due.receipt.is_some_and(|at| at <= now) {
            receipts_due.notify_one();
        }
        let due_at = due.push.into_iter().chain(due.receipt).min();
        Ok(PollSchedule { polled_at: Some(Instant::now()), is_outdated, due_at })
    }

    async fn wake_due_lanes(self: &Arc<Self>, lanes: &mut DeliveryLanes) -> Result<()> {
        let mut names = self.log.store.reader().await?.lanes_with_due_pushes(self.tenant).await?;
        // When not all lanes can be admitted, none may always come last.
        names.shuffle(&mut rand::rng());
        for name in &names {
            self.wake_lane(lanes, name);
        }
        Ok(())
    }

    /// Tells a running lane that it has work, or starts the lane. If too many run already, a later poll tries again.
    fn wake_lane(self: &Arc<Self>, lanes: &mut DeliveryLanes, name: &str) {
        if let Some(lane) = lanes.running.get(name)
            && !lane.task.is_finished()
        {
            lane.more_queued.notify_one();
            return;
        }

        let Some(admission) = lanes.pools.admit(name) else { return };
        let lane = DeliveryLane::new(self.clone(), name);
        let more_queued = Arc::<Notify>::default();
        let task = tokio::spawn({
            let dispatcher = self.clone();
            let more_queued = more_queued.clone();
            async move {
                let result = lane.run(&admission, &more_queued).await;
                dispatcher.log_error(result);
            }
        });
        lanes.running.insert(name.into(), RunningLane { task: AbortOnDropHandle::new(task), more_queued });
    }

    async fn fetch_receipts_when(&self, due: &Notify) {
        loop {
            due.notified().await;
            self.log_error(self.fetch_receipts().await);
        }
    }

    /// Asks Expo what became of earlier pushes, and records the failures. Expo accepts a push with a ticket, and may
    /// report only later, in that ticket's receipt, that the device is gone.
    async fn fetch_receipts(&self) -> Result<()> {
        let store = &self.log.store;
        let expo = self.providers.find(&mut store.reader().await?, ProviderName::Expo).await?;
        let tickets = store.writer().await?.take_tickets(self.tenant, RECEIPTS_PER_REQUEST).await?;
        let Some(expo) = expo else { return Ok(()) };
        let receipts = expo.receipts(&tickets).await;

        let failures: Vec<_> = receipts
            .iter()
            .filter(|(_, outcome)| outcome.error().is_some())
            .map(|(device, outcome)| (*device, None, outcome))
            .collect();
        let answered_devices: Vec<_> = receipts.iter().map(|(device, _)| device.id).collect();
        let mut db = store.writer().await?;
        db.settle_pushes(self.tenant, &failures, &[]).await?;
        db.drop_tickets(self.tenant, &answered_devices).await
    }

    /// Logs an error, unless the database is known to be down, when everything fails.
    fn log_error(&self, result: Result<()>) {
        if let Err(error) = result
            && !self.log.store.is_down()
        {
            tracing::warn!(%error, "cannot serve push");
        }
    }
}
