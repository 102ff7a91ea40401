//! Tells the planner which entries of the log are due, and which messages of each conversation they name.

use crate::{
    model::{ConversationId, Entry, Seq, Timestamp},
    store::{MessageRange, PushCause},
};
use foldhash::HashMap;
use std::time::Duration;

/// A message that is due waits this much longer, so that those which follow it closely share its push.
pub(super) const BATCHING_DELAY: Duration = Duration::from_millis(300);

/// A message that may call for pushes, with the log entry that is the reason.
pub(super) struct LoggedMessage<'a> {
    pub entry: &'a Entry,
    pub conversation: ConversationId,
    pub seq: Seq,
}

/// Counts the entries before the first message that must still wait. No message is due until the oldest one has waited
/// out `BATCHING_DELAY` too.
pub(super) fn count_due(entries: &[Entry], delay: Duration, now: Timestamp) -> usize {
    let is_message = |entry: &Entry| entry.event.finished_message().is_some();
    let oldest_message = entries.iter().find(|entry| is_message(entry));
    let is_batch_ready = oldest_message.is_some_and(|entry| entry.wall.has_aged(delay + BATCHING_DELAY, now));

    let is_due = |entry: &Entry| !is_message(entry) || (is_batch_ready && entry.wall.has_aged(delay, now));
    entries.iter().take_while(|entry| is_due(entry)).count()
}

/// Merges the messages of each conversation into one range, whose occasion is the latest of their entries. `are_new`
/// is true for messages to notify of, and false for messages that have stopped counting.
pub(super) fn ranges_by_conversation<'a>(
    messages: impl IntoIterator<Item = LoggedMessage<'a>>,
    are_new: bool,
) -> Vec<MessageRange> {
    let mut ranges = HashMap::default();
    for LoggedMessage { entry, conversation, seq } in messages {
        let occasion = occasion(entry);
        let range = ranges.entry(conversation).or_insert(MessageRange {
            conversation,
            first: seq,
            last: seq,
            are_new,
            cause: occasion,
            is_large: false,
            joined_after: Timestamp(i64::MIN),
        });
        range.first = range.first.min(seq);
        range.last = range.last.max(seq);
        if occasion.position > range.cause.position {
            range.cause = occasion;
        }
    }
    ranges.into_values().collect()
}

/// Returns what a queued push records of the entry that caused it.
pub(super) fn occasion(entry: &Entry) -> PushCause {
    PushCause { position: entry.cursor.position, at: entry.wall }
}
