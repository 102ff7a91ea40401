//! The state of one round of a webhook's deliveries. The round moves the webhook's progress in memory, and keeps saving
//! it. While there is nothing to deliver, it sleeps.
//!
//! A round ends when someone else changes the webhook's row, when the node has an error of its own, or when the node
//! stops. It lets the requests that are under way finish first, so that the next round cannot overtake them.

use super::{leased::LeasedWebhook, merged_unread::UnreadRequests, slots::RequestSlots};
use crate::{
    metrics::{AgeGuard, GaugeGuard, METRICS},
    model::{Error, Result, Timestamp, Webhook, WebhookLane, WebhookProgress},
    store::Db,
};
use std::{sync::Arc, time::Duration};
use tokio::{
    sync::{Mutex, Semaphore, mpsc, watch},
    time::sleep,
};
use tokio_util::sync::CancellationToken;

/// The progress is saved at most this often, which bounds what a crash makes the webhook repeat.
const SAVE_INTERVAL: Duration = Duration::from_millis(200);
/// A webhook may work on hundreds of conversations at once. They share this many connections, and leave users the rest.
const READING_CONNECTIONS: usize = 2;

/// The state of one round.
pub(super) struct DeliveryRound<'a> {
    pub leased: &'a LeasedWebhook,
    /// This is the webhook as the round found it.
    pub webhook: Webhook,
    /// This starts as a copy of the webhook's stored progress, and moves with each request.
    pub progress: watch::Sender<WebhookProgress>,
    pub unread_requests: &'a UnreadRequests,
    pub slots: RequestSlots,
    /// A lane is announced here when it is deferred. The number of deferred lanes bounds this queue.
    pub newly_deferred: mpsc::UnboundedSender<WebhookLane>,
    /// Once this is cancelled, the round begins no more requests.
    pub ending: CancellationToken,
    /// This is the webhook as the database should hold it. The lock keeps a save from overlapping a check of the row.
    stored: Mutex<Webhook>,
    connections: Arc<Semaphore>,
}

/// One webhook's part in the node's metrics. It outlasts the rounds, so that the metrics hold still between them.
pub(super) struct WebhookGauges {
    /// While this holds a value, the webhook counts as failing.
    failing: Option<GaugeGuard>,
    lag: AgeGuard,
}

impl WebhookGauges {
    pub fn new() -> Self {
        Self { failing: None, lag: AgeGuard::new(&METRICS.webhook_lag) }
    }
}

impl<'a> DeliveryRound<'a> {
    pub fn new(
        leased: &'a LeasedWebhook,
        webhook: Webhook,
        unread_requests: &'a UnreadRequests,
        newly_deferred: mpsc::UnboundedSender<WebhookLane>,
    ) -> Self {
        Self {
            leased,
            progress: watch::Sender::new(webhook.progress.clone()),
            unread_requests,
            slots: RequestSlots::new(webhook.concurrency),
            newly_deferred,
            ending: leased.log.stopping.child_token(),
            stored: Mutex::new(webhook.clone()),
            connections: Arc::new(Semaphore::new(READING_CONNECTIONS)),
            webhook,
        }
    }

    /// Runs a part of the round. If that fails, the other parts are asked to end instead of being cut off.
    pub async fn end_on_error(&self, part: impl Future<Output = Result<()>>) -> Result<()> {
        part.await.inspect_err(|_| self.ending.cancel())
    }

    /// Lends a reading connection out of the webhook's share.
    pub async fn reader(&self) -> Result<Db> {
        let permit = self.connections.clone().acquire_owned().await.map_err(Error::internal)?;
        Ok(self.leased.log.store.reader().await?.holding(vec![permit]))
    }

    /// Ends the round if the backend has changed or deleted the webhook, or the database has been restored.
    pub async fn end_if_outdated(&self) -> Result<()> {
        let stored = self.stored.lock().await;
        let current = self.leased.load().await?;
        if current.is_none_or(|current| current.saves != stored.saves) {
            self.ending.cancel();
        }
        Ok(())
    }

    /// Notices a change that the backend makes, through any node, while the round sleeps.
    pub async fn watch_row(&self) -> Result<()> {
        let mut saves = self.leased.saves.clone();
        while let Some(Ok(())) = self.ending.run_until_cancelled(saves.changed()).await {
            let seen = *saves.borrow_and_update();
            let expected = self.stored.lock().await.saves;
            // The lease may merely have been read before this round's last save.
            if seen != expected {
                self.end_if_outdated().await?;
            }
        }
        Ok(())
    }

    /// Records that the log was pruned past something that the webhook still owed.
    pub fn note_lost_events(&self) {
        tracing::warn!(webhook = %self.webhook.id, "a webhook fell behind the log's pruning, and has lost events");
        self.progress.send_modify(|progress| progress.skipped_at = Some(Timestamp::now().into()));
    }

    /// Saves the progress and updates the metrics after each change, and once more when the deliveries have `finished`.
    pub async fn keep_saving(&self, finished: &CancellationToken, gauges: &mut WebhookGauges) -> Result<()> {
        let mut changes = self.progress.subscribe();
        loop {
            let is_last = finished.is_cancelled();
            let progress = changes.borrow_and_update().clone();
            self.save(&progress).await?;
            self.update_gauges(&progress, gauges).await?;
            if is_last {
                return Ok(());
            }

            finished.run_until_cancelled(sleep(SAVE_INTERVAL)).await;
            finished.run_until_cancelled(changes.changed()).await;
        }
    }

    async fn save(&self, progress: &WebhookProgress) -> Result<()> {
        let mut stored = self.stored.lock().await;
        if stored.progress == *progress {
            return Ok(());
        }

        let is_saved = self.leased.log.store.writer().await?.save_progress(&stored, progress).await?;
        if is_saved {
            stored.saves += 1;
            stored.progress = progress.clone();
        } else {
            self.ending.cancel();
        }
        Ok(())
    }

    async fn update_gauges(&self, progress: &WebhookProgress, gauges: &mut WebhookGauges) -> Result<()> {
        if progress.failures() == 0 {
            gauges.failing = None;
        } else {
            gauges.failing.get_or_insert_with(|| GaugeGuard::new(&METRICS.webhooks_failing));
        }

        let backlog = self.reader().await?.webhook_backlog(&self.webhook, progress).await?;
        gauges.lag.set(backlog.map(|backlog| backlog.lag));
        Ok(())
    }
}
