//! Summaries, which stand for many joins or reactions in one frame.
//!
//! Sending each of a crowd's joins or reactions to everyone in it would cost the square of its size. A summary holds
//! only the result: a group's number of members, or a message's reaction counts. It states the whole value, so a later
//! summary replaces an earlier one, and a repeat does no harm.

use super::{ConversationId, Cursor, LoggedFrame, MessageId, ReactionCount, UserId, named::named_enum};
use serde::{Deserialize, Serialize};
use std::time::Duration;

named_enum! {
    /// What a client gets for other users' joins, leaves and reactions in a group of more than 100.
    LargeGroups { Events = "events", Summary = "summary" }
}

/// Later events may pass a summary that waits to be sent, but only those within this time and this many positions of
/// the log. A socket that resumes is sent the summaries of that stretch again, since it may have missed them.
pub const SUMMARY_LAG: Duration = Duration::from_secs(2);
pub const SUMMARY_LAG_POSITIONS: i64 = 16_384;

/// Says what a summary is about: a conversation's members, or the reactions to one of its messages.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SummaryKey {
    pub conversation: ConversationId,
    pub message: Option<MessageId>,
}

/// An event that a summary can stand for.
pub struct MergeableEvent<'a> {
    pub key: SummaryKey,
    /// The user who joined, left or reacted. They always get the event itself.
    pub user: &'a UserId,
    pub is_in_large_group: bool,
}

impl MergeableEvent<'_> {
    /// Tells whether a member with this choice gets a summary in the event's place.
    pub fn is_merged_for(&self, member: &UserId, large_groups: LargeGroups) -> bool {
        large_groups == LargeGroups::Summary && self.is_in_large_group && self.user != member
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Summary {
    MemberCount(i64),
    Reactions { message: MessageId, reactions: Vec<ReactionCount>, version: i64 },
}

impl Summary {
    pub fn frame(&self, conversation_id: ConversationId, cursor: Cursor) -> LoggedFrame<'_> {
        match *self {
            Self::MemberCount(member_count) => LoggedFrame::MemberCount { cursor, conversation_id, member_count },
            Self::Reactions { message: message_id, ref reactions, version } => {
                LoggedFrame::Reactions { cursor, conversation_id, message_id, reactions, version }
            }
        }
    }
}
