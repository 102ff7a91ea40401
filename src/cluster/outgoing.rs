//! The publications that wait for Redis. They keep their order, and their size is bounded.

use crate::metrics::METRICS;
use std::sync::Arc;
use tokio::sync::{
    OwnedSemaphorePermit, Semaphore,
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
};

/// The room for publications that cannot wait, such as batches of the log. Any more are dropped.
const URGENT_BYTES: usize = 32 * 1024 * 1024;
/// The room for publications that can wait. It is small, since an urgent one may queue behind them all.
const PATIENT_BYTES: usize = 64 * 1024;
/// Each publication counts as at least this much, which bounds their number too.
const LEAST_BYTES: usize = 1024;

pub struct Publication {
    /// The node that alone gets it, if any.
    pub node: Option<String>,
    pub envelope: Vec<u8>,
    _room: OwnedSemaphorePermit,
}

pub struct Outgoing {
    sender: UnboundedSender<Publication>,
    urgent_room: Arc<Semaphore>,
    patient_room: Arc<Semaphore>,
}

impl Outgoing {
    pub fn new() -> (Self, UnboundedReceiver<Publication>) {
        let (sender, receiver) = unbounded_channel();
        let urgent_room = Arc::new(Semaphore::new(URGENT_BYTES));
        let patient_room = Arc::new(Semaphore::new(PATIENT_BYTES));
        (Self { sender, urgent_room, patient_room }, receiver)
    }

    /// Queues the envelope, or drops and counts it if there is no room.
    pub fn push_or_drop(&self, node: Option<String>, envelope: Vec<u8>) {
        let bytes = room_needed(&envelope, URGENT_BYTES);
        match self.urgent_room.clone().try_acquire_many_owned(bytes) {
            Ok(room) => _ = self.sender.send(Publication { node, envelope, _room: room }),
            Err(_) => _ = METRICS.redis_dropped.inc(),
        }
    }

    /// Queues an envelope for all nodes as soon as there is room.
    pub async fn push_when_room(&self, envelope: Vec<u8>) {
        let bytes = room_needed(&envelope, PATIENT_BYTES);
        if let Ok(room) = self.patient_room.clone().acquire_many_owned(bytes).await {
            _ = self.sender.send(Publication { node: None, envelope, _room: room });
        }
    }
}

/// An envelope that is larger than the whole room takes all of it.
fn room_needed(envelope: &[u8], whole_room: usize) -> u32 {
    envelope.len().clamp(LEAST_BYTES, whole_room) as u32
}
