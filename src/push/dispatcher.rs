//! Runs push for one tenant, on the node that holds its lease (the exclusive right to serve the tenant's devices).
//!
//! The dispatcher drives the planner, which turns log entries into queued pushes, and starts a lane for each push
//! service that has work. A lane is a task that sends one service's pushes, so a slow service delays no other.

use super::{Providers, admission::LanePools, lane::DeliveryLane, planner::Planner};
use crate::{
    model::{ProviderName, Result, TenantKey},
    outbound::{LogTail, NextRound},
    rules::ChatPolicy,
};
use foldhash::HashMap;
use rand::seq::SliceRandom;
use std::{future::pending, sync::Arc, time::Duration};
use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout},
};
use tokio_util::task::AbortOnDropHandle;

/// The database is asked this often for work that falls due with time: retries, and Expo's receipts.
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

impl PushDispatcher {
    /// Runs until the tenant's last device is gone, the node stops, or an error occurs. After an error, the next
    /// renewal of the lease starts a new dispatcher.
    pub async fn run(self) {
        let dispatcher = Arc::new(self);
        let mut lanes = DeliveryLanes::default();
        let result = tokio::select! {
            result = dispatcher.follow_log(&mut lanes) => result,
            () = dispatcher.poll_receipts() => Ok(()),
        };
        dispatcher.log_error(result);

        for lane in lanes.running.into_values() {
            let _ = lane.task.await;
        }
    }

    /// Runs the planner round after round, and wakes the lanes that have work.
    async fn follow_log(self: &Arc<Self>, lanes: &mut DeliveryLanes) -> Result<()> {
        let store = &self.log.store;
        let mut planner = None;
        let mut polled_at = None::<Instant>;

        while !self.log.stopping.is_cancelled() {
            if polled_at.is_none_or(|at| at.elapsed() >= POLL_INTERVAL) {
                let cursors = store.reader().await?.push_cursors(self.tenant).await?;
                let Some(cursors) = cursors else {
                    // The tenant has no devices left.
                    return store.writer().await?.stop_pushing(self.tenant).await;
                };
                planner.get_or_insert_with(|| Planner::new(&self.log, self.tenant, cursors));
                self.wake_due_lanes(lanes).await?;
                polled_at = Some(Instant::now());
            }
            let Some(planner) = &mut planner else { break };

            let seen = self.log.fanout.cursor();
            let delay = Duration::from_secs((self.chat_policy)().push_delay_seconds as u64);
            let next_due_in = planner.run_round(delay, |name| self.wake_lane(lanes, name)).await?;

            let new_entries = self.log.wait_for_round(NextRound::OnNewEntries, seen, pending());
            let _ = timeout(next_due_in.unwrap_or(POLL_INTERVAL), new_entries).await;
        }
        Ok(())
    }

    async fn wake_due_lanes(self: &Arc<Self>, lanes: &mut DeliveryLanes) -> Result<()> {
        lanes.running.retain(|_, lane| !lane.task.is_finished());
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

    async fn poll_receipts(&self) {
        loop {
            sleep(POLL_INTERVAL).await;
            self.log_error(self.fetch_receipts().await);
        }
    }

    /// Asks Expo what became of earlier pushes, and records the failures. Expo accepts a push with a ticket, and may
    /// report only later, in that ticket's receipt, that the device is gone.
    async fn fetch_receipts(&self) -> Result<()> {
        let store = &self.log.store;
        let mut db = store.reader().await?;
        if !db.has_due_tickets(self.tenant).await? {
            return Ok(());
        }
        let expo = self.providers.find(&mut db, ProviderName::Expo).await?;
        drop(db);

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
