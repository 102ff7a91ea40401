//! What one member has seen of one conversation.

use std::collections::BTreeSet;

#[derive(Debug, PartialEq)]
pub enum Arrival {
    InOrder,
    /// After a message with a higher `seq`.
    Late,
    Again,
}

#[derive(Default)]
pub struct View {
    /// The highest `seq` that arrived.
    pub newest: u64,
    skipped: BTreeSet<u64>,
    read_seq: u64,
    /// The member's own messages above `read_seq`.
    own: Vec<u64>,
    /// The count that the hub gave last; unknown after a truncated list.
    pub pushed: Option<i64>,
}

impl View {
    pub fn arrive(&mut self, seq: u64) -> Arrival {
        if seq > self.newest {
            self.skipped.extend(self.newest + 1..seq);
            self.newest = seq;
            Arrival::InOrder
        } else if self.skipped.remove(&seq) {
            Arrival::Late
        } else {
            Arrival::Again
        }
    }

    pub fn wrote(&mut self, seq: u64) {
        if seq > self.read_seq {
            self.own.push(seq);
        }
    }

    pub fn read(&mut self, seq: u64) {
        self.read_seq = self.read_seq.max(seq);
        self.own.retain(|&own| own > seq);
    }

    pub fn missing(&self, last_seq: u64) -> u64 {
        self.skipped.len() as u64 + last_seq.saturating_sub(self.newest)
    }

    pub fn unread(&self, last_seq: u64) -> i64 {
        last_seq as i64 - self.read_seq as i64 - self.own.len() as i64
    }
}
