//! Bounds a queue of Redis messages by their bytes. Each queued message holds a permit until it is dropped.

use crate::metrics::METRICS;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Each message counts as at least this much, which bounds their number too.
const LEAST_BYTES: usize = 1024;

pub struct ByteBudget {
    free: Arc<Semaphore>,
    size: usize,
}

impl ByteBudget {
    pub fn new(size: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(size)), size }
    }

    /// Returns `None` if the message does not fit now, and counts it as dropped.
    pub fn take_or_drop(&self, message: &[u8]) -> Option<OwnedSemaphorePermit> {
        let permit = self.free.clone().try_acquire_many_owned(self.cost(message)).ok();
        if permit.is_none() {
            METRICS.redis_dropped.inc();
        }
        permit
    }

    /// Waits until the message fits.
    pub async fn take(&self, message: &[u8]) -> Option<OwnedSemaphorePermit> {
        self.free.clone().acquire_many_owned(self.cost(message)).await.ok()
    }

    /// A message that is larger than the whole budget takes all of it.
    fn cost(&self, message: &[u8]) -> u32 {
        message.len().clamp(LEAST_BYTES, self.size) as u32
    }
}
