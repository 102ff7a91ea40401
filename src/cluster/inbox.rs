//! Queues the Redis messages for one tenant until its own task handles them.
//!
//! The messages of all tenants arrive on one connection. Without this queue, the time that one tenant takes to deliver
//! to a large group would hold up all the others.

use super::{Envelope, byte_budget::ByteBudget};
use tokio::sync::{
    OwnedSemaphorePermit,
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
};

const INBOX_BYTES: usize = 16 * 1024 * 1024;

pub struct Inbox {
    sender: UnboundedSender<QueuedEnvelope>,
    budget: ByteBudget,
}

/// The bytes of one [`Envelope`]. They count against the inbox until this is dropped.
pub struct QueuedEnvelope {
    pub bytes: Vec<u8>,
    _permit: OwnedSemaphorePermit,
}

impl Inbox {
    pub fn new() -> (Self, UnboundedReceiver<QueuedEnvelope>) {
        let (sender, receiver) = unbounded_channel();
        (Self { sender, budget: ByteBudget::new(INBOX_BYTES) }, receiver)
    }

    /// Queues the message, or drops and counts it if there is no room.
    pub fn push_or_drop(&self, envelope: &Envelope) {
        if let Some(permit) = self.budget.take_or_drop(envelope.bytes) {
            _ = self.sender.send(QueuedEnvelope { bytes: envelope.bytes.into(), _permit: permit });
        }
    }
}
