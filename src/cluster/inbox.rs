//! What one tenant has been sent and has not handled yet. Each tenant handles its own in a task, so that a large room
//! does not hold up the one connection that all tenants listen on.

use super::{Heard, Topic};
use crate::metrics::METRICS;
use std::sync::Arc;
use tokio::sync::{
    OwnedSemaphorePermit, Semaphore,
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
};

const INBOX_BYTES: usize = 16 * 1024 * 1024;
/// Each message counts as at least this much, which bounds their number too.
const LEAST_BYTES: usize = 1024;

pub struct Inbox {
    sender: UnboundedSender<Received>,
    room: Arc<Semaphore>,
}

pub struct Received {
    pub topic: Topic,
    pub node: String,
    pub payload: Vec<u8>,
    _room: OwnedSemaphorePermit,
}

impl Inbox {
    pub fn new() -> (Self, UnboundedReceiver<Received>) {
        let (sender, receiver) = unbounded_channel();
        (Self { sender, room: Arc::new(Semaphore::new(INBOX_BYTES)) }, receiver)
    }

    /// Queues the message, or drops and counts it if there is no room.
    pub fn push_or_drop(&self, heard: &Heard) {
        let bytes = heard.payload.len().clamp(LEAST_BYTES, INBOX_BYTES);
        let Ok(room) = self.room.clone().try_acquire_many_owned(bytes as u32) else {
            METRICS.redis_dropped.inc();
            return;
        };
        let received =
            Received { topic: heard.topic, node: heard.node.into(), payload: heard.payload.into(), _room: room };
        _ = self.sender.send(received);
    }
}
