//! Serves one endpoint, one request at a time. Each round starts from the progress in the database,
//! so a restart, a takeover and a restore all go on from the right place.

use super::round::{Round, Told};
use crate::{
    metrics::{METRICS, Raised},
    model::{EventType, Result, Webhook, WebhookId},
    outbound::{LogTail, Next, Sender},
    store::Holder,
};
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep};
const TOLD_MEMBERS: usize = 100_000;
const CHANGE_EVERY: Duration = Duration::from_millis(500);
pub struct WebhookDispatcher {
    pub webhook: WebhookId,
    pub holder: Holder,
    pub log: LogTail,
    pub sender: Arc<Sender>,
}

impl WebhookDispatcher {
    /// Ends when the endpoint is deleted or taken over, or the node stops.
    pub async fn run(self) {
        let told = Told::new(TOLD_MEMBERS);
        let mut failing = None;
        while !self.log.stopping.is_cancelled() {
            let known = self.log.fanout.cursor();
            let (next, saves) = match self.round(&told).await {
                Ok(Some(outcome)) => outcome,
                Ok(None) => return,
                Err(error) => {
                    if !self.log.store.is_down() {
                        tracing::warn!(webhook = %self.webhook, %error, "cannot serve a webhook");
                    }
                    (Next::AfterError, 0)
                }
            };
            match next {
                Next::AfterFailures(_) => _ = failing.get_or_insert_with(|| Raised::new(&METRICS.webhooks_failing)),
                Next::AfterError => {}
                Next::AtOnce | Next::WithNews => failing = None,
            }
            self.log.rest(next, known, self.await_change(saves)).await;
        }
    }

    /// Until the backend changes the webhook or asks for a retry, on any node.
    async fn await_change(&self, saves: i64) {
        sleep(CHANGE_EVERY).await;
        while self.read().await.map_or(true, |hook| hook.is_some_and(|hook| hook.saves == saves)) {
            sleep(CHANGE_EVERY).await;
        }
    }

    async fn read(&self) -> Result<Option<Webhook>> {
        self.log.store.reader().await?.leased_webhook(self.webhook, self.holder).await
    }

    /// Also gives the row's `saves` afterwards.
    async fn round(&self, told: &Told) -> Result<Option<(Next, i64)>> {
        let Some(hook) = self.read().await? else { return Ok(None) };
        let progress = hook.progress.clone();
        let began = Instant::now();
        let mut round = Round {
            log: &self.log,
            sender: &self.sender,
            hook: &hook,
            progress,
            told,
            has_failed: false,
            began,
            has_more: false,
        };
        let mut outcome = round.deliver_events().await;
        if outcome.is_ok() && !round.has_failed && hook.wants(EventType::MessageUnread) {
            round.began = Instant::now();
            outcome = round.deliver_unread().await;
        }
        if outcome.is_ok() && !round.has_failed {
            // What failed before may be due no more, because it has been read.
            (round.progress.failures, round.progress.stuck_at) = (0, None);
        }
        let is_saved = round.progress != hook.progress
            && self.log.store.writer().await?.save_progress(&hook, &round.progress).await?;
        outcome?;
        let next = match (round.has_failed, round.has_more) {
            (true, _) if is_saved => Next::AfterFailures(round.progress.failures),
            (false, false) => Next::WithNews,
            _ => Next::AtOnce,
        };
        Ok(Some((next, hook.saves + i64::from(is_saved))))
    }
}
