//! Lets the webhook and push dispatchers follow a tenant's event log.
//!
//! A dispatcher reads the entries after its cursor (its saved place in the log), handles them, and then sleeps here
//! until the log grows. A sleeping dispatcher makes no query.

use crate::{
    fanout::Fanout,
    model::{Cursor, Entry, Result, TenantKey},
    store::Store,
};
use std::{sync::Arc, time::Duration};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

/// A dispatcher that has caught up reads the log at most this often, so that a busy log is read in batches.
pub const READ_INTERVAL: Duration = Duration::from_millis(50);
/// A dispatcher that waits for a time of day looks at the clock this often, since the clock may be set meanwhile.
pub const CLOCK_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A dispatcher's access to one tenant's log.
pub struct LogTail {
    pub store: Store,
    /// The fan-out knows the newest entry that this node has seen, so waiting for more needs no query.
    pub fanout: Arc<Fanout>,
    /// This token is cancelled when the node shuts down.
    pub stopping: CancellationToken,
}

/// The result of reading the log after a cursor.
pub enum LogRead {
    Entries(Vec<Entry>),
    /// The cursor's entry has been pruned, or undone by a restore of the database.
    CursorGone {
        /// This is the oldest entry that the log still holds.
        oldest: Entry,
        /// Whether `oldest` is anything but the entry directly after the cursor.
        has_gap: bool,
    },
}

impl LogTail {
    /// Reads up to `limit` entries after `cursor`.
    pub async fn read(&self, tenant: TenantKey, cursor: Cursor, limit: usize) -> Result<LogRead> {
        let mut db = self.store.reader().await?;
        if let Some(entries) = db.entries_after(tenant, cursor, limit).await? {
            return Ok(LogRead::Entries(entries));
        }

        let oldest = db.oldest_entry(tenant).await?;
        let has_gap = oldest.cursor.position.0 != cursor.position.0 + 1;
        Ok(LogRead::CursorGone { oldest, has_gap })
    }

    /// Waits until the log has grown, or has been replaced by a restore or an import.
    ///
    /// `seen` is the fan-out's cursor from before the last read, so entries that came during that read count as new.
    pub async fn wait_for_entries(&self, seen: Cursor) {
        sleep(READ_INTERVAL).await;
        self.fanout.wait_for_move(seen).await;
    }
}
