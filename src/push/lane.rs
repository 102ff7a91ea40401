//! A lane is the task that sends a tenant's queued pushes to one push service, and stores the outcomes.
//!
//! It serves many devices at once, but each device has only one push in flight, so that its badge counts come in
//! order. The lane sweeps through the devices in the order of their ids, again and again, so that each gets its turn.
//! The urgent pushes, which are the notifications from small conversations, have a sweep of their own, and so do not
//! wait behind a large group's. Each of the two sweeps is sure of half the lane, so neither can starve the other.

use super::{
    OutgoingPush, PushDispatcher, admission::LaneAdmission, notification::compose_pushes, providers::Provider,
};
use crate::{
    metrics::METRICS,
    model::{DeviceId, Error, PushOutcome, PushVerdict, Result},
    rules::ChatPolicy,
    store::{DuePage, QueuedPush},
};
use foldhash::HashMap;
use std::{sync::Arc, time::Duration};
use tokio::{sync::Notify, task::JoinSet, time::sleep};

/// A lane starts with this many pushes in flight. Each delivery allows one more, up to `MAX_WINDOW`, so only a service
/// that responds gets the most.
const INITIAL_WINDOW: usize = 128;
const MAX_WINDOW: usize = 256;
const PUSHES_PER_READ: usize = 128;
/// Responses that come this close together are stored together.
const BATCHING_DELAY: Duration = Duration::from_millis(5);
/// While it waits for responses, a lane still looks this often for pushes that have fallen due.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// A push that has been sent, with its row in the queue and what became of it.
struct PushAttempt {
    queued: QueuedPush,
    push: OutgoingPush,
    outcome: PushOutcome,
}

#[derive(PartialEq)]
enum TurnEnd {
    /// Nothing is due or in flight.
    Finished,
    /// The lane has stopped so that a waiting lane can send.
    Yielded,
}

/// One of a lane's two passes through its devices.
struct Sweep {
    /// Says which pushes it sends.
    is_urgent: bool,
    /// The sweep goes on after this device, or from the start if this is `None`.
    resume_after: Option<DeviceId>,
}

/// The state of one lane.
pub(super) struct DeliveryLane {
    dispatcher: Arc<PushDispatcher>,
    /// This is a provider's name, or the origin of a Web Push service.
    name: String,
    requests: JoinSet<Vec<PushAttempt>>,
    /// These devices have a push in flight, or one whose outcome is not stored yet. Each is mapped to whether that push
    /// is urgent.
    busy_devices: HashMap<DeviceId, bool>,
    /// This many devices may be busy at once, and half as many again while one sweep claims its half from the other.
    window: usize,
}

impl DeliveryLane {
    pub fn new(dispatcher: Arc<PushDispatcher>, name: &str) -> Self {
        Self {
            dispatcher,
            name: name.into(),
            requests: JoinSet::new(),
            busy_devices: HashMap::default(),
            window: INITIAL_WINDOW,
        }
    }

    /// Runs until nothing is due or in flight. Only so many lanes may send at once, so it may have to take turns.
    pub async fn run(mut self, admission: &LaneAdmission, more_queued: &Notify) -> Result<()> {
        let mut sweeps = [true, false].map(|is_urgent| Sweep { is_urgent, resume_after: None });
        loop {
            let _slot = admission.acquire_slot().await;
            if self.take_turn(&mut sweeps, admission, more_queued).await? == TurnEnd::Finished {
                return Ok(());
            }
        }
    }

    /// Sends pushes and stores their outcomes. While other lanes wait, a turn starts one set of requests and ends with
    /// the last of their responses.
    async fn take_turn(
        &mut self,
        sweeps: &mut [Sweep],
        admission: &LaneAdmission,
        more_queued: &Notify,
    ) -> Result<TurnEnd> {
        let mut has_sent = false;
        loop {
            let must_yield = has_sent && admission.is_contended();
            let may_send = !must_yield && !self.dispatcher.log.stopping.is_cancelled();
            let has_more = if may_send { self.send_next_pages(sweeps).await? } else { false };
            if !has_more && self.requests.is_empty() {
                return Ok(if must_yield { TurnEnd::Yielded } else { TurnEnd::Finished });
            }
            has_sent |= !self.requests.is_empty();

            let mut attempts = Vec::new();
            if !has_more {
                tokio::select! {
                    Some(finished) = self.requests.join_next() => attempts = finished.map_err(Error::internal)?,
                    () = more_queued.notified() => {}
                    () = sleep(POLL_INTERVAL) => {}
                }
                sleep(BATCHING_DELAY).await;
            }
            while let Some(finished) = self.requests.try_join_next() {
                attempts.extend(finished.map_err(Error::internal)?);
            }
            self.store_outcomes(attempts).await?;
        }
    }

    /// Moves each sweep on by a page. Returns whether either can go on without waiting for a response.
    async fn send_next_pages(&mut self, sweeps: &mut [Sweep]) -> Result<bool> {
        let mut can_go_on = false;
        for sweep in sweeps {
            if self.room_for(sweep) > 0 {
                let has_more = self.send_next_page(sweep).await?;
                can_go_on |= has_more && self.room_for(sweep) > 0;
            }
        }
        Ok(can_go_on)
    }

    /// Returns how many more pushes a sweep may start. It may fill the window, and gets its half even if the other
    /// sweep has filled it, since those responses may take seconds.
    fn room_for(&self, sweep: &Sweep) -> usize {
        let own = self.busy_devices.values().filter(|&&is_urgent| is_urgent == sweep.is_urgent).count();
        let left_of_half = (self.window / 2).saturating_sub(own);
        let left_of_window = self.window.saturating_sub(self.busy_devices.len());
        left_of_half.max(left_of_window)
    }

    /// Starts as many due pushes as the sweep has room for. Returns false once it has reached the end and found nothing
    /// to send.
    async fn send_next_page(&mut self, sweep: &mut Sweep) -> Result<bool> {
        let PushDispatcher { tenant, log, providers, chat_policy } = &*self.dispatcher;
        let limit = self.room_for(sweep).min(PUSHES_PER_READ);

        let mut db = log.store.reader().await?;
        let chat_policy = chat_policy();
        let began_midway = sweep.resume_after.is_some();
        let page = db.due_pushes(*tenant, &self.name, sweep.is_urgent, sweep.resume_after, limit).await?;
        let DuePage { mut due, damaged, last } = page;
        sweep.resume_after = last;
        due.retain(|push| !self.busy_devices.contains_key(&push.device.id));
        due.dedup_by_key(|push| push.device.id);

        let Some(first) = due.first() else {
            drop(db);
            self.discard(&damaged).await?;
            // Before the lane may end, a sweep that began in the middle has yet to see the start.
            let must_wrap_around = began_midway && self.busy_devices.is_empty();
            return Ok(sweep.resume_after.is_some() || must_wrap_around);
        };
        let provider = providers.find(&mut db, first.device.provider).await?;
        let pushes = compose_pushes(&mut db, *tenant, &due, chat_policy.push_preview).await?;
        drop(db);

        let mut to_send = Vec::new();
        let mut to_discard = damaged;
        for (due, push) in due.into_iter().zip(pushes) {
            match push {
                Some(push) if provider.is_some() => to_send.push((due.queued, push)),
                _ => to_discard.push(due.queued),
            }
        }
        if let Some(provider) = provider {
            self.spawn_requests(&provider, &chat_policy, to_send);
        }
        self.discard(&to_discard).await?;
        Ok(true)
    }

    /// Sends the pushes in the background, in batches of the size that the provider takes.
    fn spawn_requests(
        &mut self,
        provider: &Arc<Provider>,
        chat_policy: &Arc<ChatPolicy>,
        mut to_send: Vec<(QueuedPush, OutgoingPush)>,
    ) {
        self.busy_devices.extend(to_send.iter().map(|(queued, _)| (queued.device, queued.is_urgent)));

        while !to_send.is_empty() {
            let batch_size = provider.batch_size().min(to_send.len());
            let (rows, pushes): (Vec<_>, Vec<_>) = to_send.drain(..batch_size).unzip();
            let provider = provider.clone();
            let chat_policy = chat_policy.clone();
            self.requests.spawn(async move {
                let outcomes = provider.send(&pushes, &chat_policy.push_contact).await;
                let sent = rows.into_iter().zip(pushes);
                sent.zip(outcomes).map(|((queued, push), outcome)| PushAttempt { queued, push, outcome }).collect()
            });
        }
    }

    /// Removes pushes from the queue without sending them.
    async fn discard(&self, pushes: &[QueuedPush]) -> Result<()> {
        if pushes.is_empty() {
            return Ok(());
        }
        let PushDispatcher { tenant, log, .. } = &*self.dispatcher;
        let finished: Vec<_> = pushes.iter().collect();
        log.store.writer().await?.settle_pushes(*tenant, &[], &finished).await
    }

    /// Stores the outcomes and frees their devices for the next push. A failed push stays queued for a retry.
    async fn store_outcomes(&mut self, attempts: Vec<PushAttempt>) -> Result<()> {
        if attempts.is_empty() {
            return Ok(());
        }

        let outcomes: Vec<_> = attempts
            .iter()
            .map(|PushAttempt { push, outcome, .. }| (&push.device, Some(push.badge), outcome))
            .collect();
        let finished: Vec<_> = attempts
            .iter()
            .filter(|attempt| attempt.outcome.result != PushVerdict::Failed)
            .map(|attempt| &attempt.queued)
            .collect();
        let PushDispatcher { tenant, log, .. } = &*self.dispatcher;
        log.store.writer().await?.settle_pushes(*tenant, &outcomes, &finished).await?;

        for (device, _, outcome) in outcomes {
            self.busy_devices.remove(&device.id);
            METRICS.count_push(device.provider.as_str(), outcome.result.as_str());
            if outcome.result == PushVerdict::Delivered {
                self.window = (self.window + 1).min(MAX_WINDOW);
            }
        }
        Ok(())
    }
}
