//! Delivers events to one webhook, on the node that holds the webhook's lease (the exclusive right to serve it).
//!
//! The work is done in short rounds. Each round starts from the progress stored in the database and saves it at the
//! end, so a restart, a takeover by another node and a restore all go on from the right place.

use super::{merged_unread::UnreadRequests, round::DeliveryRound};
use crate::{
    metrics::{GaugeGuard, METRICS},
    model::{Result, Webhook, WebhookId},
    outbound::{GuardedClient, LogTail, NextRound},
    store::Holder,
};
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;

/// The dispatcher remembers this many `message.unread` requests, for merging.
const REMEMBERED_UNREAD_REQUESTS: usize = 100_000;
/// During a backoff, the dispatcher checks this often whether the webhook has been changed.
const CHANGE_POLL_INTERVAL: Duration = Duration::from_millis(500);

/// The task that serves one webhook, one request at a time.
pub struct WebhookDispatcher {
    pub webhook: WebhookId,
    /// This identifies the node as the lease's holder.
    pub holder: Holder,
    pub log: LogTail,
    pub client: Arc<GuardedClient>,
}

struct RoundOutcome {
    next: NextRound,
    /// This is the `saves` counter of the webhook's row after the round. Every change of the row raises it.
    saves: i64,
}

impl WebhookDispatcher {
    /// Runs until the webhook is deleted or taken over, or the node stops.
    pub async fn run(self) {
        let unread_requests = UnreadRequests::new(REMEMBERED_UNREAD_REQUESTS);
        // While this holds a value, the webhook counts as failing in the metrics.
        let mut failing_gauge = None;

        while !self.log.stopping.is_cancelled() {
            let seen = self.log.fanout.cursor();
            let RoundOutcome { next, saves } = match self.run_round(&unread_requests).await {
                Ok(Some(outcome)) => outcome,
                Ok(None) => return,
                Err(error) => {
                    if !self.log.store.is_down() {
                        tracing::warn!(webhook = %self.webhook, %error, "cannot serve a webhook");
                    }
                    RoundOutcome { next: NextRound::AfterError, saves: 0 }
                }
            };

            match next {
                NextRound::AfterFailures(_) => {
                    failing_gauge.get_or_insert_with(|| GaugeGuard::new(&METRICS.webhooks_failing));
                }
                NextRound::AfterError => {}
                NextRound::Immediately | NextRound::OnNewEntries => failing_gauge = None,
            }
            self.log.wait_for_round(next, seen, self.wait_for_change(saves)).await;
        }
    }

    /// Delivers what is due and saves the progress. Returns `None` if this node no longer serves the webhook.
    async fn run_round(&self, unread_requests: &UnreadRequests) -> Result<Option<RoundOutcome>> {
        let Some(webhook) = self.load_webhook().await? else { return Ok(None) };
        let mut round = DeliveryRound::new(&self.log, &self.client, &webhook, unread_requests);
        let result = round.deliver().await;

        // The progress is saved even after an error, so that what was delivered is not repeated.
        let mut is_saved = false;
        if round.progress != webhook.progress {
            is_saved = self.log.store.writer().await?.save_progress(&webhook, &round.progress).await?;
        }
        result?;

        // A failure is not saved if the row has changed meanwhile, and the changed webhook deserves a new attempt.
        let next = if round.has_failed && is_saved {
            NextRound::AfterFailures(round.progress.failures)
        } else if round.has_failed || round.has_more {
            NextRound::Immediately
        } else {
            NextRound::OnNewEntries
        };
        Ok(Some(RoundOutcome { next, saves: webhook.saves + i64::from(is_saved) }))
    }

    /// Waits until the backend changes the webhook or asks for a retry, through any node.
    async fn wait_for_change(&self, saves: i64) {
        loop {
            sleep(CHANGE_POLL_INTERVAL).await;
            match self.load_webhook().await {
                Ok(Some(webhook)) if webhook.saves != saves => return,
                Ok(None) => return,
                Ok(Some(_)) | Err(_) => {}
            }
        }
    }

    /// Returns `None` if the webhook has been deleted, or another node holds its lease.
    async fn load_webhook(&self) -> Result<Option<Webhook>> {
        self.log.store.reader().await?.leased_webhook(self.webhook, self.holder).await
    }
}
