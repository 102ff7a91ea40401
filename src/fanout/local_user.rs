//! One user as this node's fan-out knows them: their connections, and what those need to be sent.

use super::{Frame, Outbox, Transport};
use crate::model::{ConversationId, Cursor, LargeGroups, MessageId, UserId};
use foldhash::HashMap;
use std::{sync::Arc, time::Instant};

/// A user who is connected to this node, or who has polled it lately.
pub struct LocalUser {
    pub id: UserId,
    /// Holds one outbox for each of their sockets and waiting polls.
    pub outboxes: Vec<Arc<Outbox>>,
    /// Maps each of their conversations to their index among its local members.
    pub memberships: HashMap<ConversationId, usize>,
    /// The unread total that they were last sent.
    pub unread_total: i64,
    /// A cursor after which they have had no event.
    pub quiet_since: Option<Cursor>,
    /// Until this time, their state is kept for their next poll.
    pub keep_until: Option<Instant>,
    /// Whether any of their connections so far has wanted each event of large groups, and no summaries.
    pub wants_each_event: bool,
    /// Whether any of their sockets so far has subscribed to an open group.
    pub has_subscribed: bool,
}

impl LocalUser {
    pub fn new(id: UserId, unread_total: i64) -> Self {
        Self {
            id,
            outboxes: Vec::with_capacity(1),
            memberships: HashMap::default(),
            unread_total,
            quiet_since: None,
            keep_until: None,
            wants_each_event: false,
            has_subscribed: false,
        }
    }

    pub fn is_connected(&self) -> bool {
        !self.outboxes.is_empty()
    }

    pub fn can_be_forgotten(&self, now: Instant) -> bool {
        !self.is_connected() && self.keep_until.is_none_or(|until| until < now)
    }

    /// Viewing must write nothing to the database, and someone without a conversation may have come only to view.
    pub fn is_arrival_stored(&self) -> bool {
        !self.memberships.is_empty()
    }

    pub fn is_departure_stored(&self) -> bool {
        !self.memberships.is_empty() || !self.has_subscribed
    }

    /// Queues a logged event. If the frame repeats the whole of a large message, `large_update` names that message.
    pub fn send_event(&mut self, frame: &Frame, large_update: Option<MessageId>) {
        self.quiet_since = None;
        for outbox in &self.outboxes {
            match large_update {
                Some(message) => outbox.push_update(message, frame.clone()),
                None => outbox.push(frame.clone()),
            }
        }
    }

    /// Queues a large group's event, or its summary, for the connections that chose that form.
    pub fn send_if_chosen(&mut self, frame: &Frame, form: LargeGroups) {
        self.quiet_since = None;
        for outbox in &self.outboxes {
            if outbox.large_groups == form {
                outbox.push(frame.clone());
            }
        }
    }

    /// Queues a frame that is not logged. Polls do not get those.
    pub fn send_to_sockets(&self, frame: &Frame) {
        for outbox in &self.outboxes {
            if outbox.transport == Transport::Socket {
                outbox.push(frame.clone());
            }
        }
    }
}
