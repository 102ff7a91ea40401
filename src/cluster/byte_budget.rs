//! Bounds a queue of Redis messages by their bytes. Each queued message holds a permit until it is dropped.

use crate::metrics::METRICS;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Each message counts as at least this many bytes, so that tiny messages cannot pile up without limit.
const LEAST_BYTES: usize = 1024;

pub struct ByteBudget {
    free: Arc<Semaphore>,
    size: usize,
}

impl ByteBudget {
    pub fn new(size: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(size)), size }
    }

    /// Reserves room for the message. If it does not fit now, this returns `None` and counts a dropped message in the
    /// metrics.
    pub fn take_or_drop(&self, message: &[u8]) -> Option<OwnedSemaphorePermit> {
        let permit = self.free.clone().try_acquire_many_owned(self.bytes_to_reserve(message)).ok();
        if permit.is_none() {
            METRICS.redis_dropped.inc();
        }
        permit
    }

    /// Waits until the message fits, and reserves room for it.
    pub async fn take(&self, message: &[u8]) -> Option<OwnedSemaphorePermit> {
        self.free.clone().acquire_many_owned(self.bytes_to_reserve(message)).await.ok()
    }

    /// Returns the room that a message takes. One that is larger than the whole budget takes all of it, or it could
    /// never be queued.
    fn bytes_to_reserve(&self, message: &[u8]) -> u32 {
        message.len().clamp(LEAST_BYTES, self.size) as u32
    }
}
