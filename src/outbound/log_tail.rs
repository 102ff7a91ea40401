//! Reading a tenant's log in rounds, and resting between them.

use crate::{
    fanout::Fanout,
    model::{Cursor, Entry, Result, TenantKey},
    store::Store,
};
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// Even without news a round runs this often, for the entries whose delay has passed.
const ROUND_EVERY: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_secs(300);

pub struct LogTail {
    pub store: Store,
    pub fanout: Arc<Fanout>,
    pub stopping: CancellationToken,
}

/// When the next round begins.
pub enum Next {
    AtOnce,
    WithNews,
    /// The node's own error, which should pass soon.
    AfterError,
    /// The receiver has failed so many times in a row.
    AfterFailures(u32),
}

/// The entries that follow a cursor.
pub enum Reading {
    Entries(Vec<Entry>),
    /// The cursor has been pruned or undone by a restore. This is the oldest entry that is kept.
    Afresh {
        oldest: Entry,
        has_lost: bool,
    },
}

impl LogTail {
    pub async fn read(&self, tenant: TenantKey, cursor: Cursor, limit: usize) -> Result<Reading> {
        let mut db = self.store.reader().await?;
        if let Some(entries) = db.entries_after(tenant, cursor, limit).await? {
            return Ok(Reading::Entries(entries));
        }
        let oldest = db.oldest_entry(tenant).await?;
        Ok(Reading::Afresh { has_lost: oldest.cursor.position.0 != cursor.position.0 + 1, oldest })
    }

    /// `known` is where the hub was before the last round. `retry` ends the pause after failures early.
    pub async fn rest(&self, next: Next, known: Cursor, retry: impl Future<Output = ()>) {
        let resting = async {
            match next {
                Next::AtOnce => {}
                Next::WithNews => self.await_news(known).await,
                Next::AfterError => sleep(ROUND_EVERY).await,
                Next::AfterFailures(failures) => {
                    let backoff = Duration::from_secs(1 << (failures - 1).min(16)).min(LONGEST_BACKOFF);
                    _ = timeout(backoff.mul_f64(rand::random_range(0.8..1.0)), retry).await;
                }
            }
        };
        self.stopping.run_until_cancelled(resting).await;
    }

    async fn await_news(&self, known: Cursor) {
        let began = Instant::now();
        while began.elapsed() < ROUND_EVERY && (began.elapsed() < LOOK_EVERY || self.fanout.cursor() == known) {
            sleep(LOOK_EVERY).await;
        }
    }
}
