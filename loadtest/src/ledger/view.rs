//! What one member has seen of one conversation. The ledger uses it to find lost messages, and to work out the unread
//! count that the hub must give that member.

use super::Sequence;

#[derive(Default)]
pub struct View {
    /// The messages that have reached the member, by their `seq` (their number within the conversation).
    pub messages: Sequence,
    /// The member has read every message up to this `seq`.
    read_seq: u64,
    /// The messages above `read_seq` that do not count as unread, because the member sent them or they are deleted.
    uncounted: Vec<u64>,
    /// The unread count that the hub gave last. It is `None` if the hub cut its list of counts short before this one.
    pub pushed: Option<i64>,
    /// Counts the events that told the member that someone joined or left.
    pub received_member_events: u64,
    /// Whether `conversation.removed` has arrived.
    pub is_removed: bool,
}

impl View {
    /// Leaves a message out of the unread count. It must be called at most once for each message.
    pub fn exclude_from_unread(&mut self, seq: u64) {
        if seq > self.read_seq {
            self.uncounted.push(seq);
        }
    }

    pub fn read(&mut self, seq: u64) {
        self.read_seq = self.read_seq.max(seq);
        self.uncounted.retain(|&uncounted| uncounted > seq);
    }

    pub fn is_unread(&self, seq: u64) -> bool {
        seq > self.read_seq && !self.uncounted.contains(&seq)
    }

    pub fn unread(&self, last_seq: u64) -> i64 {
        last_seq as i64 - self.read_seq as i64 - self.uncounted.len() as i64
    }
}
