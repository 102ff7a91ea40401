//! Lets the webhook and push dispatchers follow a tenant's event log.
//!
//! A dispatcher works in rounds. It reads the entries after its cursor (its saved place in the log), handles them, and
//! then waits here until the next round is due.

use crate::{
    fanout::Fanout,
    model::{Cursor, Entry, Result, TenantKey},
    store::Store,
};
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

/// A waiting dispatcher checks this often whether the log has grown. The check reads only memory.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// Even without new entries a round runs this often, for the entries whose delay has passed.
const IDLE_ROUND_INTERVAL: Duration = Duration::from_secs(1);
const MAX_BACKOFF: Duration = Duration::from_secs(300);

/// A dispatcher's access to one tenant's log.
pub struct LogTail {
    pub store: Store,
    /// The fan-out knows the newest entry that this node has seen, so waiting for more needs no query.
    pub fanout: Arc<Fanout>,
    /// This token is cancelled when the node shuts down.
    pub stopping: CancellationToken,
}

/// Says when a dispatcher's next round begins.
pub enum NextRound {
    Immediately,
    /// The dispatcher has caught up, and waits for the log to grow.
    OnNewEntries,
    /// The node had an error of its own, which should pass soon.
    AfterError,
    /// The receiver has failed this many times in a row, so the dispatcher backs off.
    AfterFailures(u32),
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

    /// Waits until the next round is due, or the node stops.
    ///
    /// `seen` is the fan-out's cursor from before the last round, so entries that came during that round count as new.
    /// If `retry_now` completes, it ends a backoff early.
    pub async fn wait_for_round(&self, next: NextRound, seen: Cursor, retry_now: impl Future<Output = ()>) {
        let waiting = async {
            match next {
                NextRound::Immediately => {}
                NextRound::OnNewEntries => self.wait_for_entries(seen).await,
                NextRound::AfterError => sleep(IDLE_ROUND_INTERVAL).await,
                NextRound::AfterFailures(failures) => {
                    let _ = timeout(backoff(failures), retry_now).await;
                }
            }
        };
        self.stopping.run_until_cancelled(waiting).await;
    }

    /// Sleeps at least once, so that a busy log is read in batches.
    async fn wait_for_entries(&self, seen: Cursor) {
        let began = Instant::now();
        loop {
            sleep(POLL_INTERVAL).await;
            if began.elapsed() >= IDLE_ROUND_INTERVAL || self.fanout.cursor() != seen {
                return;
            }
        }
    }
}

/// Returns a pause that starts at a second and doubles with each failure. Jitter keeps retries from coming together.
fn backoff(failures: u32) -> Duration {
    // The cap only keeps the shift from overflowing.
    let doublings = (failures - 1).min(16);
    let pause = Duration::from_secs(1 << doublings).min(MAX_BACKOFF);
    pause.mul_f64(rand::random_range(0.8..1.0))
}
