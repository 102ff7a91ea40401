//! Delivers events to one webhook, on the node that holds the webhook's lease.
//!
//! The work is done in rounds. Each round starts from the webhook's row in the database, and lasts until someone else
//! changes that row. A restart, a takeover by another node and a restore therefore all go on from the right place.

use super::{
    leased::LeasedWebhook,
    merged_unread::UnreadRequests,
    round::{DeliveryRound, WebhookGauges},
};
use crate::model::{Result, WebhookLane, WebhookPass};
use std::{ops::ControlFlow, time::Duration};
use tokio::{sync::mpsc, time::sleep};
use tokio_util::sync::CancellationToken;

/// The dispatcher remembers this many `message.unread` requests, for merging.
const REMEMBERED_UNREAD_REQUESTS: usize = 100_000;
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);

/// The task that serves one webhook.
pub struct WebhookDispatcher {
    leased: LeasedWebhook,
    unread_requests: UnreadRequests,
    gauges: WebhookGauges,
}

impl WebhookDispatcher {
    pub fn new(leased: LeasedWebhook) -> Self {
        Self { leased, unread_requests: UnreadRequests::new(REMEMBERED_UNREAD_REQUESTS), gauges: WebhookGauges::new() }
    }

    /// Runs until the webhook is deleted or taken over, or the node stops.
    pub async fn run(mut self) {
        while !self.leased.log.stopping.is_cancelled() {
            match self.run_round().await {
                Ok(ControlFlow::Continue(())) => {}
                Ok(ControlFlow::Break(())) => return,
                Err(error) => {
                    if !self.leased.log.store.is_down() {
                        tracing::warn!(webhook = %self.leased.id, %error, "cannot serve a webhook");
                    }
                    self.leased.log.stopping.run_until_cancelled(sleep(PAUSE_AFTER_ERROR)).await;
                }
            }
        }
    }

    /// Runs one round, or breaks if this node no longer serves the webhook. An endpoint's failure is no error.
    async fn run_round(&mut self) -> Result<ControlFlow<()>> {
        let Some(webhook) = self.leased.load().await? else { return Ok(ControlFlow::Break(())) };
        let (newly_deferred, deferrals) = mpsc::unbounded_channel();
        let round = DeliveryRound::new(&self.leased, webhook, &self.unread_requests, newly_deferred);

        // The progress is saved even after an error, so that what was delivered is not repeated.
        let finished = CancellationToken::new();
        let delivering = async {
            let result = deliver(&round, deferrals).await;
            finished.cancel();
            result
        };
        let saving = round.end_on_error(round.keep_saving(&finished, &mut self.gauges));
        let (delivered, saved) = tokio::join!(delivering, saving);
        delivered.and(saved).map(ControlFlow::Continue)
    }
}

/// Runs the passes over the log and the deferred lanes side by side, until the round ends.
async fn deliver(round: &DeliveryRound<'_>, deferrals: mpsc::UnboundedReceiver<WebhookLane>) -> Result<()> {
    let (deferred, logged, unread, changes) = tokio::join!(
        round.serve_deferred_lanes(deferrals),
        round.end_on_error(round.follow_log(WebhookPass::Logged)),
        round.end_on_error(round.follow_log(WebhookPass::Unread)),
        round.end_on_error(round.watch_row()),
    );
    deferred.and(logged).and(unread).and(changes)
}
