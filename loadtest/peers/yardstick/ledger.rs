//! Tracks every message of a yardstick run from its send to its ack and last delivery, and times both. It also picks
//! the sender of each message. A message's id is its index in the order of sending.

use hdrhistogram::Histogram;
use std::time::Instant;
use tokio::sync::mpsc::UnboundedSender;

/// How the users are arranged in conversations.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// Everyone is in conversation 0, and they take turns to send.
    Room,
    /// Everyone is in conversation 0, and only the first of them sends.
    Broadcast,
    /// Users 2n and 2n + 1 share conversation n + 1.
    Pairs,
}

/// The progress of one message. It is complete once it is acked and no deliveries are due.
struct SentMessage {
    sent: Instant,
    sender: usize,
    deliveries_due: u32,
    acked: bool,
    /// Whether it was sent in the measured window, so that its latencies count.
    measured: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub sent: u64,
    pub acked: u64,
    pub delivered: u64,
    /// Messages that were acked and reached every recipient.
    pub completed: u64,
    /// Surplus acks or deliveries, and deliveries to a socket outside the conversation.
    pub unexpected: u64,
    /// Other pushes, such as unread counts.
    pub notices: u64,
    pub disconnects: u64,
}

pub struct Ledger {
    shape: Shape,
    /// Holds for each socket the queue of the ids of the messages that it should send.
    outboxes: Vec<UnboundedSender<u32>>,
    messages: Vec<SentMessage>,
    /// Whether each completed message is replaced by a new one, which makes a closed loop.
    pub refill: bool,
    /// Messages sent while this is set have their latency recorded.
    pub measuring: bool,
    pub counts: Counts,
    /// The size of the last frame that held a delivery, without its WebSocket header.
    pub frame_bytes: usize,
    pub delivery_micros: Histogram<u64>,
    pub ack_micros: Histogram<u64>,
}

impl Ledger {
    pub fn new(shape: Shape, outboxes: Vec<UnboundedSender<u32>>) -> Self {
        let histogram = || Histogram::new_with_max(600_000_000, 3).expect("valid bounds");
        Self {
            shape,
            outboxes,
            messages: Vec::new(),
            refill: false,
            measuring: false,
            counts: Counts::default(),
            frame_bytes: 0,
            delivery_micros: histogram(),
            ack_micros: histogram(),
        }
    }

    /// Returns how many users each message must reach.
    pub fn recipients(&self) -> u32 {
        match self.shape {
            Shape::Room | Shape::Broadcast => self.outboxes.len() as u32 - 1,
            Shape::Pairs => 1,
        }
    }

    /// Sends from the next sender in turn: a member of the room, or the first of a pair.
    pub fn send_next(&mut self) {
        let turn = self.messages.len();
        let sender = match self.shape {
            Shape::Room => turn,
            Shape::Broadcast => 0,
            Shape::Pairs => turn * 2,
        };
        self.send_from(sender % self.outboxes.len());
    }

    fn send_from(&mut self, sender: usize) {
        // A closed socket is counted as a disconnect, and its message as lost.
        let _ = self.outboxes[sender].send(self.messages.len() as u32);
        self.counts.sent += 1;
        self.messages.push(SentMessage {
            sent: Instant::now(),
            sender,
            deliveries_due: self.recipients(),
            acked: false,
            measured: self.measuring,
        });
    }

    pub fn on_ack(&mut self, id: u32) {
        let Some(message) = self.messages.get_mut(id as usize).filter(|message| !message.acked) else {
            self.counts.unexpected += 1;
            return;
        };
        message.acked = true;
        self.counts.acked += 1;
        if message.measured {
            self.ack_micros.saturating_record(message.sent.elapsed().as_micros() as u64);
        }
        self.settle(id);
    }

    pub fn on_delivery(&mut self, id: u32, socket: usize, frame_bytes: usize) {
        self.frame_bytes = frame_bytes;
        let Some(message) = self.messages.get_mut(id as usize) else {
            self.counts.unexpected += 1;
            return;
        };
        if message.sender == socket {
            return; // Some servers echo to the sender. That is not a delivery.
        }
        let misrouted = self.shape == Shape::Pairs && socket != message.sender ^ 1;
        if misrouted || message.deliveries_due == 0 {
            self.counts.unexpected += 1;
            return;
        }
        message.deliveries_due -= 1;
        self.counts.delivered += 1;
        if message.measured {
            self.delivery_micros.saturating_record(message.sent.elapsed().as_micros() as u64);
        }
        self.settle(id);
    }

    /// Counts a message that has become complete, and in a closed loop sends the next.
    fn settle(&mut self, id: u32) {
        let message = &self.messages[id as usize];
        if !message.acked || message.deliveries_due > 0 {
            return;
        }
        self.counts.completed += 1;
        if !self.refill {
            return;
        }
        match self.shape {
            Shape::Room | Shape::Broadcast => self.send_next(),
            Shape::Pairs => self.send_from(message.sender),
        }
    }
}
