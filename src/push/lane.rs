//! Sends what is due for one service. A device has one push under way at a time, so its badges come in order.

use super::{Parcel, PushDispatcher, admission::Admission, notification::pack};
use crate::{
    metrics::METRICS,
    model::{DeviceId, Error, PushOutcome, PushVerdict, Result},
    store::{DuePage, Queued},
};
use foldhash::HashSet;
use std::{sync::Arc, time::Duration};
use tokio::{sync::Notify, task::JoinSet, time::sleep};

/// Devices under way. Each delivery makes room for one more, so only a service that answers gets the most.
const FIRST_WINDOW: usize = 128;
const WIDEST_WINDOW: usize = 256;
const READ_AT_ONCE: usize = 128;
/// Answers that come this close together are stored together.
const GATHERING: Duration = Duration::from_millis(5);
const LOOK_EVERY: Duration = Duration::from_secs(1);

type Sent = Vec<(Queued, Parcel, PushOutcome)>;

#[derive(PartialEq)]
enum TurnEnd {
    Finished,
    GaveWay,
}

pub(super) struct DeliveryLane {
    courier: Arc<PushDispatcher>,
    name: String,
    under_way: JoinSet<Sent>,
    busy: HashSet<DeviceId>,
    window: usize,
    /// It goes round the devices in the order of their ids, so that each gets its turn.
    after: Option<DeviceId>,
}

impl DeliveryLane {
    pub fn new(courier: Arc<PushDispatcher>, name: &str) -> Self {
        let (under_way, busy) = Default::default();
        Self { courier, name: name.into(), under_way, busy, window: FIRST_WINDOW, after: None }
    }

    /// Ends when nothing is due or under way. `news` says that more has been queued.
    pub async fn run(mut self, admission: &Admission, news: &Notify) -> Result<()> {
        loop {
            let _place = admission.take_place().await;
            if self.take_turn(admission, news).await? == TurnEnd::Finished {
                return Ok(());
            }
        }
    }

    /// While other lanes wait, a turn starts one set of requests and ends with the last of their answers.
    async fn take_turn(&mut self, admission: &Admission, news: &Notify) -> Result<TurnEnd> {
        let mut has_sent = false;
        loop {
            let gives_way = has_sent && admission.is_contended();
            let has_more = !gives_way && !self.courier.log.stopping.is_cancelled() && self.fill().await?;
            if !has_more && self.under_way.is_empty() {
                return Ok(if gives_way { TurnEnd::GaveWay } else { TurnEnd::Finished });
            }
            has_sent |= !self.under_way.is_empty();
            let mut sent = Sent::new();
            if !has_more || self.busy.len() >= self.window {
                tokio::select! {
                    Some(first) = self.under_way.join_next() => sent = first.map_err(Error::internal)?,
                    () = news.notified() => {}
                    () = sleep(LOOK_EVERY) => {}
                }
                sleep(GATHERING).await;
            }
            while let Some(more) = self.under_way.try_join_next() {
                sent.extend(more.map_err(Error::internal)?);
            }
            self.settle(sent).await?;
        }
    }

    /// Starts what there is room for. False once it has gone all the way round and found nothing.
    async fn fill(&mut self) -> Result<bool> {
        let PushDispatcher { tenant, log, providers, terms } = &*self.courier;
        let from = self.after;
        let room = self.window.saturating_sub(self.busy.len()).min(READ_AT_ONCE);
        if room == 0 {
            return Ok(true);
        }
        let mut db = log.store.reader().await?;
        let terms = terms();
        let DuePage { mut due, damaged, last } = db.due_pushes(*tenant, &self.name, from, room).await?;
        self.after = last;
        due.retain(|it| !self.busy.contains(&it.device.id));
        due.dedup_by_key(|it| it.device.id);
        // A round that began in the middle has yet to see the start.
        let Some(first) = due.first() else {
            drop(db);
            self.discard(&damaged).await?;
            return Ok(self.after.is_some() || (from.is_some() && self.busy.is_empty()));
        };
        let provider = providers.find(&mut db, first.device.provider).await?;
        let parcels = pack(&mut db, *tenant, &due, terms.push_preview).await?;
        drop(db);

        let mut outgoing = Vec::new();
        let mut needless = damaged;
        for (due, parcel) in due.into_iter().zip(parcels) {
            match parcel.filter(|_| provider.is_some()) {
                Some(parcel) => outgoing.push((due.queued, parcel)),
                None => needless.push(due.queued),
            }
        }
        self.busy.extend(outgoing.iter().map(|(queued, _)| queued.device));
        while let Some(provider) = provider.clone().filter(|_| !outgoing.is_empty()) {
            let (queued, parcels): (Vec<_>, Vec<_>) = outgoing.drain(..provider.batch().min(outgoing.len())).unzip();
            let terms = terms.clone();
            self.under_way.spawn(async move {
                let outcomes = provider.send(&parcels, &terms.push_contact).await;
                queued
                    .into_iter()
                    .zip(parcels)
                    .zip(outcomes)
                    .map(|((queued, parcel), it)| (queued, parcel, it))
                    .collect()
            });
        }
        self.discard(&needless).await?;
        Ok(true)
    }

    async fn discard(&self, pushes: &[Queued]) -> Result<()> {
        if pushes.is_empty() {
            return Ok(());
        }
        let PushDispatcher { tenant, log, .. } = &*self.courier;
        log.store.writer().await?.settle_pushes(*tenant, &[], &pushes.iter().collect::<Vec<_>>()).await
    }

    async fn settle(&mut self, sent: Sent) -> Result<()> {
        if sent.is_empty() {
            return Ok(());
        }
        let outcomes: Vec<_> = sent.iter().map(|(_, parcel, it)| (&parcel.device, Some(parcel.badge), it)).collect();
        let finished = sent.iter().filter(|(.., it)| it.result != PushVerdict::Failed).map(|(queued, ..)| queued);
        let PushDispatcher { tenant, log, .. } = &*self.courier;
        log.store.writer().await?.settle_pushes(*tenant, &outcomes, &finished.collect::<Vec<_>>()).await?;
        for (device, _, outcome) in outcomes {
            self.busy.remove(&device.id);
            METRICS.count_push(device.provider.as_str(), outcome.result.as_str());
            self.window = (self.window + usize::from(outcome.result == PushVerdict::Delivered)).min(WIDEST_WINDOW);
        }
        Ok(())
    }
}
