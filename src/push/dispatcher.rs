//! Serves one tenant's devices, on the node that holds the lease.

use super::{Providers, admission::Places, lane::DeliveryLane, planner::Planner};
use crate::{
    model::{ProviderName, Result, TenantKey},
    outbound::{LogTail, Next},
    rules::Terms,
};
use foldhash::HashMap;
use rand::seq::SliceRandom;
use std::{future::pending, sync::Arc, time::Duration};
use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout},
};
use tokio_util::task::AbortOnDropHandle;

const LOOK_EVERY: Duration = Duration::from_secs(1);
const RECEIPTS_AT_ONCE: usize = 300;

pub struct PushDispatcher {
    pub tenant: TenantKey,
    pub log: LogTail,
    pub providers: Arc<Providers>,
    pub terms: Box<dyn Fn() -> Arc<Terms> + Send + Sync>,
}

#[derive(Default)]
struct Lanes {
    places: Places,
    running: HashMap<String, RunningLane>,
}

struct RunningLane {
    task: AbortOnDropHandle<()>,
    news: Arc<Notify>,
}

impl PushDispatcher {
    /// Ends when the last device is gone, or the node stops. After an error the next beat of the lease begins anew.
    pub async fn run(self) {
        let this = Arc::new(self);
        let mut lanes = Lanes::default();
        let outcome = tokio::select! {
            outcome = this.plan(&mut lanes) => outcome,
            () = this.fetch_receipts() => Ok(()),
        };
        this.complain(outcome);
        for lane in lanes.running.into_values() {
            _ = lane.task.await;
        }
    }

    async fn plan(self: &Arc<Self>, lanes: &mut Lanes) -> Result<()> {
        let store = &self.log.store;
        let mut planner = None;
        let mut looked_at = None::<Instant>;
        while !self.log.stopping.is_cancelled() {
            if looked_at.is_none_or(|last| last.elapsed() >= LOOK_EVERY) {
                let cursors = store.reader().await?.push_cursors(self.tenant).await?;
                let Some(cursors) = cursors else { return store.writer().await?.stop_pushing(self.tenant).await };
                planner.get_or_insert_with(|| Planner::new(&self.log, self.tenant, cursors));
                lanes.running.retain(|_, lane| !lane.task.is_finished());
                let mut due = store.reader().await?.lanes_with_due_pushes(self.tenant).await?;
                // When not all can be admitted, no name may always come last.
                due.shuffle(&mut rand::rng());
                for name in &due {
                    self.wake(lanes, name);
                }
                looked_at = Some(Instant::now());
            }
            let Some(planner) = &mut planner else { break };
            let known = self.log.fanout.cursor();
            let delay = Duration::from_secs((self.terms)().push_delay_seconds as u64);
            let wait = planner.round(delay, |name| self.wake(lanes, name)).await?;
            _ = timeout(wait.unwrap_or(LOOK_EVERY), self.log.rest(Next::WithNews, known, pending())).await;
        }
        Ok(())
    }

    fn wake(self: &Arc<Self>, lanes: &mut Lanes, name: &str) {
        if let Some(lane) = lanes.running.get(name).filter(|lane| !lane.task.is_finished()) {
            lane.news.notify_one();
            return;
        }
        let Some(admission) = lanes.places.admit(name) else { return };
        let courier = self.clone();
        let lane = DeliveryLane::new(self.clone(), name);
        let news = Arc::<Notify>::default();
        let heard = news.clone();
        let task = tokio::spawn(async move { courier.complain(lane.run(&admission, &heard).await) });
        lanes.running.insert(name.into(), RunningLane { task: AbortOnDropHandle::new(task), news });
    }

    /// Expo may learn only later that a device is gone.
    async fn fetch_receipts(&self) {
        let fetch = async || {
            let store = &self.log.store;
            let tenant = self.tenant;
            let mut db = store.reader().await?;
            if !db.has_due_tickets(tenant).await? {
                return Ok(());
            }
            let expo = self.providers.find(&mut db, ProviderName::Expo).await?;
            drop(db);
            let tickets = store.writer().await?.take_tickets(tenant, RECEIPTS_AT_ONCE).await?;
            let Some(expo) = expo else { return Ok(()) };
            let receipts = expo.receipts(&tickets).await;
            let failures =
                receipts.iter().filter(|(_, it)| it.error().is_some()).map(|(device, it)| (*device, None, it));
            let mut db = store.writer().await?;
            db.settle_pushes(tenant, &failures.collect::<Vec<_>>(), &[]).await?;
            db.drop_tickets(tenant, &receipts.iter().map(|(device, _)| device.id).collect::<Vec<_>>()).await
        };
        loop {
            sleep(LOOK_EVERY).await;
            self.complain(fetch().await);
        }
    }

    fn complain(&self, outcome: Result<()>) {
        if let Err(error) = outcome
            && !self.log.store.is_down()
        {
            tracing::warn!(%error, "cannot serve push");
        }
    }
}
