//! Unread counts: which messages add to them, one member's counts in one conversation, and the summary over all of a
//! user's conversations.
//!
//! A member's read marker (`read_seq`) is the number of the last message that they have read.

use super::{ConversationId, Seq, Timestamp, UserId, limits};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::{
    cmp::Reverse,
    ops::{Add, Sub},
};
use utoipa::ToSchema;

/// Returns whether a member has seen the message at `seq`: it is at or below their read marker, or they sent it.
/// A message that they have seen adds nothing to their unread counts.
///
/// `HAS_SEEN` in `store/conversations/members.rs` is the same rule in SQL, and the two must agree.
pub fn has_seen(user: &UserId, read_seq: Seq, seq: Seq, sender: Option<&UserId>) -> bool {
    seq <= read_seq || sender == Some(user)
}

/// A number of unread messages, and how many of them mention the member. It also serves for a change in both, and may
/// then be negative.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub count: i64,
    pub mentions: i64,
}

impl Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { count: self.count + other.count, mentions: self.mentions + other.mentions }
    }
}

impl Sub for Counts {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { count: self.count - other.count, mentions: self.mentions - other.mentions }
    }
}

/// One member's unread state in one conversation. It is all that is needed to keep their counts current as events
/// arrive.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    pub read_seq: Seq,
    pub counts: Counts,
    pub muted: bool,
}

impl Standing {
    /// Returns what this conversation adds to the user's total, which leaves muted conversations out.
    pub fn share_of_total(&self) -> i64 {
        if self.muted { 0 } else { self.counts.count }
    }
}

/// One conversation's entry in a user's unread summary.
#[derive(Debug, Clone, Copy)]
pub struct Badge {
    pub conversation_id: ConversationId,
    /// The time of the conversation's last message, by which the summary is sorted.
    pub active_at: Timestamp,
    pub standing: Standing,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Unread {
    /// The sum over the conversations that are not muted.
    pub total: i64,
    /// Those with a count above 0, muted ones too, the most recent first.
    pub conversations: Vec<UnreadConversation>,
    /// Whether more than 1,000 conversations have unread messages.
    pub truncated: bool,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct UnreadConversation {
    pub conversation_id: ConversationId,
    pub count: i64,
    pub mentions: i64,
}

impl UnreadConversation {
    fn of(badge: &Badge) -> Self {
        let Counts { count, mentions } = badge.standing.counts;
        Self { conversation_id: badge.conversation_id, count, mentions }
    }
}

impl Unread {
    /// Returns the total of all `badges`, and lists only the conversations in `named`, even those with nothing unread.
    pub fn of_some(badges: &[Badge], named: &[ConversationId]) -> Self {
        let by_id: HashMap<_, _> = badges.iter().map(|badge| (badge.conversation_id, badge.standing.counts)).collect();
        let listed = |&conversation_id: &ConversationId| {
            let Counts { count, mentions } = by_id.get(&conversation_id).copied().unwrap_or_default();
            UnreadConversation { conversation_id, count, mentions }
        };
        Self {
            total: badges.iter().map(|badge| badge.standing.share_of_total()).sum(),
            conversations: named.iter().map(listed).collect(),
            truncated: badges.len() > limits::UNREAD_CONVERSATIONS,
        }
    }
}

impl FromIterator<Badge> for Unread {
    fn from_iter<I: IntoIterator<Item = Badge>>(badges: I) -> Self {
        let mut badges: Vec<_> = badges.into_iter().filter(|badge| badge.standing.counts.count > 0).collect();
        badges.sort_unstable_by_key(|badge| Reverse((badge.active_at, badge.conversation_id)));

        let listed = badges.iter().take(limits::UNREAD_CONVERSATIONS);
        Self {
            total: badges.iter().map(|badge| badge.standing.share_of_total()).sum(),
            conversations: listed.map(UnreadConversation::of).collect(),
            truncated: badges.len() > limits::UNREAD_CONVERSATIONS,
        }
    }
}

/// The answer to reading, and to marking unread.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReadState {
    pub read_seq: Seq,
    pub count: i64,
    pub mentions: i64,
    pub total: i64,
}

impl ReadState {
    pub fn new(standing: Standing, total: i64) -> Self {
        let Counts { count, mentions } = standing.counts;
        Self { read_seq: standing.read_seq, count, mentions, total }
    }
}
