//! The types for counting what is unread when a member moves their read marker, which is the number of the last message
//! that they have read.
//!
//! Counting all messages above the new place could take long. So the count starts from a place where the answer is
//! known, and looks only at the messages in between.

use super::ConversationState;
use crate::model::{ConversationId, Counts, Position, Seq, Standing, UserId};
use serde::{Deserialize, Serialize};

/// The place that a member is about to move their read marker to.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Marker {
    pub conversation: ConversationId,
    pub user: UserId,
    pub seq: Seq,
}

/// A count that was too long for the writer, and was made beforehand on another connection. It says what was unread
/// `above` a marker when the log ended at `position` and the conversation at `last_seq`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct EarlierCount {
    pub above: Counts,
    pub last_seq: Seq,
    pub position: Position,
}

/// The messages that must be counted for a marker: those between `from`, where the answer is known, and `to`. Either
/// may be the higher.
#[derive(Clone, PartialEq)]
pub struct MarkerSpan {
    pub from: Seq,
    pub to: Seq,
    /// What is unread above `from`.
    pub known: Counts,
    /// The end of the log when `known` was counted, if that was before this batch. What the log says has changed since
    /// is then added.
    pub known_at: Option<Position>,
}

impl MarkerSpan {
    /// Counts from the member's present marker or from the conversation's end, whichever is nearer.
    pub fn shortest(conversation: &ConversationState, marker: &Marker) -> Self {
        let at_end = Standing { read_seq: conversation.tally.last_seq, ..Standing::default() };
        let at_old_marker = conversation.member(&marker.user).map(|member| member.standing(&conversation.tally));

        let distance = |standing: &Standing| standing.read_seq.0.abs_diff(marker.seq.0);
        let nearest = match at_old_marker {
            Some(at_old_marker) if distance(&at_old_marker) < distance(&at_end) => at_old_marker,
            _ => at_end,
        };
        Self { from: nearest.read_seq, to: marker.seq, known: nearest.counts, known_at: None }
    }

    /// Returns how many messages must be counted.
    pub fn messages(&self) -> u64 {
        self.from.0.abs_diff(self.to.0)
    }
}
