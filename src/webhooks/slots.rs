//! Decides which of a webhook's requests may be under way. A webhook has as many slots as its `concurrency`.
//!
//! Requests get a slot in the order in which they ask. Deferred lanes first pass a queue of their own, so that however
//! many there are, about half of the slots' time is left for the conversations that keep up.

use crate::model::{WebhookLane, WebhookProgress};
use tokio::sync::{Semaphore, SemaphorePermit, watch};

/// One webhook's slots.
pub(super) struct RequestSlots {
    concurrency: usize,
    all: Semaphore,
    deferred: Semaphore,
}

/// The right to make one request. Dropping it frees the slot.
pub(super) struct Slot<'a> {
    _permit: SemaphorePermit<'a>,
    _deferred_permit: Option<SemaphorePermit<'a>>,
}

impl RequestSlots {
    pub fn new(concurrency: usize) -> Self {
        Self { concurrency, all: Semaphore::new(concurrency), deferred: Semaphore::new(concurrency) }
    }

    /// Waits for a slot. It returns `None` only if a semaphore or `progress` is closed, which does not happen.
    pub async fn acquire(&self, lane: WebhookLane, progress: &watch::Sender<WebhookProgress>) -> Option<Slot<'_>> {
        let is_deferred = progress.borrow().deferred(lane).is_some();
        loop {
            progress.subscribe().wait_for(|progress| self.admits(lane, progress)).await.ok()?;
            let deferred_permit = if is_deferred { Some(self.deferred.acquire().await.ok()?) } else { None };
            let permit = self.all.acquire().await.ok()?;

            // More lanes may have begun to fail during the wait.
            if self.admits(lane, &progress.borrow()) {
                return Some(Slot { _permit: permit, _deferred_permit: deferred_permit });
            }
        }
    }

    /// Once as many lanes fail as there are slots, the endpoint counts as down. Only those lanes then try again.
    fn admits(&self, lane: WebhookLane, progress: &WebhookProgress) -> bool {
        let is_down = progress.failing_lanes().count() >= self.concurrency;
        !is_down || progress.failing_lanes().any(|failing| failing.lane == lane)
    }
}
