//! The unit in which a tenant's log travels to the fan-out: consecutive entries, each with its frame.

use super::Frame;
use crate::model::{Cursor, Entry, Summary};

/// One entry of the log, and the frame that tells clients of it.
pub struct Delivery {
    pub entry: Entry,
    pub frame: Frame,
    /// What viewers get in place of a frame that would show them the group's members.
    pub viewer_frame: Option<Frame>,
    /// The result of a join, a leave or a reaction, for the clients that do not get each of those.
    pub summary: Option<Summary>,
}

impl Delivery {
    /// Makes the delivery of an entry that no client is sent.
    pub fn blank(entry: Entry) -> Self {
        Self { entry, frame: Frame::blank(), viewer_frame: None, summary: None }
    }
}

/// Consecutive entries of the log, with no gap among them.
pub struct Batch {
    /// The place in the log just before the first entry.
    pub after: Cursor,
    pub deliveries: Vec<Delivery>,
}

impl Batch {
    /// Returns the place in the log after the last entry.
    pub fn end(&self) -> Cursor {
        self.cursor_after(&self.deliveries)
    }

    /// Returns the deliveries that follow `cursor`, or `None` if the batch does not pass through it.
    pub(super) fn since(&self, cursor: Cursor) -> Option<&[Delivery]> {
        let skipped = usize::try_from(cursor.position.0 - self.after.position.0).ok()?;
        let (earlier, later) = self.deliveries.split_at_checked(skipped)?;
        // After a restore of the database, the same position can belong to another history. The cursors differ then.
        (self.cursor_after(earlier) == cursor).then_some(later)
    }

    fn cursor_after(&self, first_deliveries: &[Delivery]) -> Cursor {
        first_deliveries.last().map_or(self.after, |delivery| delivery.entry.cursor)
    }
}
