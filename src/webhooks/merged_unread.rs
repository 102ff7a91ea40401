//! Remembers which `message.unread` requests a webhook has been sent, so that with the option `mergeUnread` one request
//! can stand for all that a member had unread in a conversation.

use crate::model::{ConversationId, Micros, Position, UserId};
use quick_cache::sync::Cache;

/// Remembers the last request about each member of a conversation, for `mergeUnread`. What is evicted, or lost with
/// the node, only costs one more request.
pub(super) type UnreadRequests = Cache<(ConversationId, UserId), UnreadRequest>;

/// A merged `message.unread` request that has been attempted.
#[derive(Clone)]
pub(super) struct UnreadRequest {
    /// This is the entry that caused the request.
    pub position: Position,
    /// The log ended here when the request was built, so the request stands for all messages up to here.
    pub log_end: Position,
    pub is_delivered: bool,
    /// This is when the webhook had last skipped a request, as of this attempt.
    pub skipped_at: Option<Micros>,
}

impl UnreadRequest {
    /// Returns whether the message at `position` needs no request of its own. A failed request covers its messages
    /// only once it has been skipped, which gives them all up. The webhook has then skipped something, and has moved on
    /// to a later message.
    pub fn covers(&self, position: Position, skipped_at: Option<Micros>) -> bool {
        let is_skipped = self.skipped_at != skipped_at && self.position < position;
        position <= self.log_end && (self.is_delivered || is_skipped)
    }
}
