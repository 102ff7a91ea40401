//! Queues the messages that this node has yet to publish on Redis. They keep their order, and their size is bounded.

use super::byte_budget::ByteBudget;
use tokio::sync::{
    OwnedSemaphorePermit,
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
};

/// This is the room for messages that cannot wait, such as new events. Any that do not fit are dropped.
const URGENT_BYTES: usize = 32 * 1024 * 1024;
/// This is the room for messages whose sender can wait. Both kinds share one queue, so this is kept small, or an urgent
/// message could be stuck behind many of these.
const DEFERRABLE_BYTES: usize = 64 * 1024;

/// One queued message. It counts against the queue until this is dropped.
pub struct Publication {
    /// Names the one node that gets it, if it is not for all.
    pub node: Option<String>,
    pub envelope: Vec<u8>,
    _permit: OwnedSemaphorePermit,
}

pub struct Outgoing {
    sender: UnboundedSender<Publication>,
    urgent: ByteBudget,
    deferrable: ByteBudget,
}

impl Outgoing {
    pub fn new() -> (Self, UnboundedReceiver<Publication>) {
        let (sender, receiver) = unbounded_channel();
        let outgoing =
            Self { sender, urgent: ByteBudget::new(URGENT_BYTES), deferrable: ByteBudget::new(DEFERRABLE_BYTES) };
        (outgoing, receiver)
    }

    /// Queues the envelope, or drops and counts it if there is no room.
    pub fn push_or_drop(&self, node: Option<String>, envelope: Vec<u8>) {
        if let Some(permit) = self.urgent.take_or_drop(&envelope) {
            _ = self.sender.send(Publication { node, envelope, _permit: permit });
        }
    }

    /// Queues an envelope for all nodes as soon as there is room.
    pub async fn push_when_room(&self, envelope: Vec<u8>) {
        if let Some(permit) = self.deferrable.take(&envelope).await {
            _ = self.sender.send(Publication { node: None, envelope, _permit: permit });
        }
    }
}
