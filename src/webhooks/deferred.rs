//! Serves a webhook's deferred lanes: the conversations that a pass has left behind, because a request failed or
//! because they need many requests.
//!
//! Each lane reads its own entries from the log and backs off by itself, so it holds up no other conversation. The pass
//! keeps adding to the lane until that has caught up, and then serves the conversation itself again.

use super::{
    logged::PageFrames,
    request::{Outcome, Posting},
    round::DeliveryRound,
};
use crate::model::{DeferredLane, Entry, Position, Result, WebhookLane};
use futures_util::{StreamExt, stream::FuturesUnordered};
use std::time::Duration;
use tokio::{sync::mpsc, time::sleep};

const ENTRIES_PER_READ: usize = 32;
/// One query searches this much of the log for a lane's entries.
const POSITIONS_PER_READ: i64 = 4096;
const MAX_BACKOFF: Duration = Duration::from_secs(300);

impl DeliveryRound<'_> {
    /// Serves the lanes that the round began with, and those that `deferrals` announces, until the round ends.
    pub(super) async fn serve_deferred_lanes(&self, mut deferrals: mpsc::UnboundedReceiver<WebhookLane>) -> Result<()> {
        let serve = |lane, outcome| self.end_on_error(self.catch_up(lane, outcome));
        // A new round tries again at once, which is how a retry and a change of the webhook end a backoff.
        let stored_lanes = self.webhook.progress.deferred.iter();
        let mut running: FuturesUnordered<_> = stored_lanes.map(|stored| serve(stored.lane, Outcome::Done)).collect();

        let mut result = Ok(());
        loop {
            tokio::select! {
                Some(lane) = deferrals.recv() => running.push(serve(lane, Outcome::Deferred)),
                Some(finished) = running.next() => result = result.and(finished),
                () = self.ending.cancelled(), if running.is_empty() => return result,
            }
        }
    }

    /// Serves a lane until it owes nothing or the round ends. `last_outcome` says whether it may have just failed.
    async fn catch_up(&self, lane: WebhookLane, mut last_outcome: Outcome) -> Result<()> {
        while let Some(failures) = self.deferred_lane(lane).map(|deferred| deferred.failures) {
            if last_outcome == Outcome::Deferred && failures > 0 {
                self.ending.run_until_cancelled(sleep(backoff(failures))).await;
            }
            self.end_if_outdated().await?;
            if self.ending.is_cancelled() {
                break;
            }
            last_outcome = self.post_next_entries(lane).await?;
        }
        Ok(())
    }

    fn deferred_lane(&self, lane: WebhookLane) -> Option<DeferredLane> {
        self.progress.borrow().deferred(lane).cloned()
    }

    /// Reads the lane's next entries and makes their requests, up to the first that fails.
    async fn post_next_entries(&self, lane: WebhookLane) -> Result<Outcome> {
        let Some(deferred) = self.deferred_lane(lane) else { return Ok(Outcome::Done) };
        let (entries, read_to) = self.read_lane(&deferred).await?;
        let frames = PageFrames::new(&entries);

        for entry in &entries {
            let position = entry.cursor.position;
            self.progress.send_modify(|progress| progress.advance_lane(lane, position));
            let member = self.progress.borrow().member_reached(lane, position);
            let outcome = self.post_entry(Posting { entry, lane, member, allowance: None }, &frames).await?;
            if outcome != Outcome::Done {
                return Ok(outcome);
            }
        }
        self.progress.send_modify(|progress| progress.advance_lane(lane, read_to.next()));
        Ok(Outcome::Done)
    }

    /// Returns the lane's next entries, and the position up to which it has no others.
    async fn read_lane(&self, deferred: &DeferredLane) -> Result<(Vec<Entry>, Position)> {
        let DeferredLane { lane, next, last, .. } = *deferred;
        let tenant = self.webhook.tenant;
        let end = last.min(Position(next.0 + POSITIONS_PER_READ));

        let mut db = self.reader().await?;
        let mut entries = db.entries_about(tenant, lane.conversation, next..=end, ENTRIES_PER_READ).await?;
        // This is asked second, so that it also notices a pruning just before the read above.
        let oldest = db.oldest_entry(tenant).await?.cursor.position;
        if next < oldest {
            self.note_lost_events();
        }

        let read_to = match entries.get(ENTRIES_PER_READ - 1) {
            Some(last_of_full_page) => last_of_full_page.cursor.position,
            None => end.max(last.min(Position(oldest.0 - 1))),
        };
        entries.retain(|entry| WebhookLane::of(lane.pass, entry) == lane && self.is_wanted(lane.pass, entry));
        Ok((entries, read_to))
    }
}

/// Returns a pause that starts at a second and doubles with each failure. Jitter keeps retries from coming together.
fn backoff(failures: u32) -> Duration {
    // The cap only keeps the shift from overflowing.
    let doublings = (failures - 1).min(16);
    let pause = Duration::from_secs(1 << doublings).min(MAX_BACKOFF);
    pause.mul_f64(rand::random_range(0.8..1.0))
}
