//! Collects the joins and reactions of crowds for a moment, so that many of them go out as one summary.
//!
//! Only the latest summary of each group or message is kept. A timer sends them all twice a second.

use super::{Delivery, Frame};
use crate::model::{
    ConversationId, Cursor, Entry, Position, SUMMARY_LAG, SUMMARY_LAG_POSITIONS, Summary, SummaryKey, Timestamp,
};
use foldhash::HashMap;
use std::time::Duration;

pub const SUMMARIES_EVERY: Duration = Duration::from_millis(500);

/// The summaries that have not been sent yet. [`SUMMARY_LAG_POSITIONS`] bounds their number.
#[derive(Default)]
pub struct PendingSummaries {
    latest: HashMap<SummaryKey, PendingSummary>,
    /// The time and the position of the first event that they stand for.
    oldest: Option<(Timestamp, Position)>,
}

struct PendingSummary {
    summary: Summary,
    is_for_members: bool,
}

/// A summary that is ready to be queued. The viewers of its conversation always get it.
pub struct SummaryFrame {
    pub conversation: ConversationId,
    pub frame: Frame,
    /// Whether it is also for the members who asked for summaries, because the group is large.
    pub is_for_members: bool,
}

impl PendingSummaries {
    /// Keeps the delivery's summary if anyone on this node needs it. The two flags say who is here from its group.
    pub fn note(&mut self, delivery: &Delivery, has_members: bool, has_viewers: bool) {
        let (Some(summary), Some(event)) = (&delivery.summary, delivery.entry.event.mergeable()) else { return };
        // A summary that waits must stay current, even if the group has shrunk meanwhile.
        let was_for_members = self.latest.get(&event.key).is_some_and(|pending| pending.is_for_members);
        let is_for_members = was_for_members || (has_members && event.is_in_large_group);
        if is_for_members || has_viewers {
            self.latest.insert(event.key, PendingSummary { summary: summary.clone(), is_for_members });
            self.oldest.get_or_insert((delivery.entry.at, delivery.entry.cursor.position));
        } else {
            self.latest.remove(&event.key);
        }
    }

    /// Tells whether the summaries must be sent before `entry`, since a client that resumes after it would not get them.
    pub fn must_precede(&self, entry: &Entry) -> bool {
        self.oldest.is_some_and(|(at, position)| {
            entry.at.since(at) >= SUMMARY_LAG || entry.cursor.position.0 - position.0 >= SUMMARY_LAG_POSITIONS
        })
    }

    /// Takes all summaries, as frames that carry `cursor`.
    pub fn take_frames(&mut self, cursor: Cursor) -> Vec<SummaryFrame> {
        let encode = |(key, pending): (SummaryKey, PendingSummary)| SummaryFrame {
            conversation: key.conversation,
            frame: Frame::json(&pending.summary.frame(key.conversation, cursor)),
            is_for_members: pending.is_for_members,
        };
        std::mem::take(self).latest.into_iter().map(encode).collect()
    }

    /// Returns the summaries that wait for a member of the conversations that `is_member` accepts.
    pub fn for_member(
        &self,
        is_member: impl Fn(ConversationId) -> bool,
    ) -> impl Iterator<Item = (ConversationId, &Summary)> {
        let waiting =
            self.latest.iter().filter(move |(key, pending)| pending.is_for_members && is_member(key.conversation));
        waiting.map(|(key, pending)| (key.conversation, &pending.summary))
    }
}
