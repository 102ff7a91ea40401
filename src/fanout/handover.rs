//! Joins a user's state, as read from the database, to the running stream of events.
//!
//! Events go on while the state is read. So the fan-out keeps the batches that pass meanwhile, and afterwards applies
//! those that are newer than the reading. No event is lost, and none counts twice.

use super::{Batch, Fanout, Listener, Outbox, Ready, roster::Roster};
use crate::model::{Badge, Cursor, Result, UserId};
use std::sync::Arc;

const MOST_BATCHES: usize = 4096;

/// The batches that have passed since a handover began. It holds `None` once they are too many, or the fan-out has
/// been reset, and the handover then fails.
pub struct RecentBatches(Option<Vec<Arc<Batch>>>);

impl RecentBatches {
    pub fn keep(&mut self, batch: &Arc<Batch>) {
        match &mut self.0 {
            Some(batches) if batches.len() < MOST_BATCHES => batches.push(batch.clone()),
            _ => self.give_up(),
        }
    }

    pub fn batches(&self) -> Option<&[Arc<Batch>]> {
        self.0.as_deref()
    }

    pub fn give_up(&mut self) {
        self.0 = None;
    }
}

/// The fan-out keeps the passing batches for as long as this lives.
pub struct Handover<'a> {
    pub(super) fanout: &'a Arc<Fanout>,
    /// The key of its [`RecentBatches`] in the fan-out.
    pub(super) key: usize,
}

impl Fanout {
    /// Starts keeping batches. The user's state must be read from the database after this call.
    pub fn begin_handover(self: &Arc<Self>) -> Handover<'_> {
        let key = self.locked.lock().handovers.insert(RecentBatches(Some(Vec::new())));
        Handover { fanout: self, key }
    }
}

impl Handover<'_> {
    /// Brings the `badges` that were read at `read_at` up to date, and attaches `outbox` to the user.
    ///
    /// Returns `None` if the kept batches do not lead from `read_at` to the fan-out's cursor. The caller must then
    /// begin again.
    pub fn finish(
        self,
        user: &UserId,
        read_at: Cursor,
        badges: &[Badge],
        outbox: &Arc<Outbox>,
    ) -> Result<Option<(Listener, Ready)>> {
        let mut locked = self.fanout.locked.lock();
        let Some(batches) = locked.handovers[self.key].batches() else { return Ok(None) };
        if read_at == locked.cursor {
            locked.roster.add(user, badges);
        } else {
            let (reached, badges) = catch_up(user, read_at, badges, batches);
            if reached != locked.cursor {
                return Ok(None);
            }
            locked.roster.add(user, &badges);
        }
        Listener::attach(self.fanout, &mut locked, user, outbox)
    }
}

/// Applies to `badges` what the batches hold after `read_at`. Returns the cursor that they then stand at.
fn catch_up(user: &UserId, read_at: Cursor, badges: &[Badge], batches: &[Arc<Batch>]) -> (Cursor, Vec<Badge>) {
    // A roster of this user alone follows the usual rules, and has no connection to send anything to.
    let mut roster = Roster::default();
    roster.add(user, badges);

    let mut cursor = read_at;
    for batch in batches {
        let Some(deliveries) = batch.since(cursor) else { continue };
        for delivery in deliveries {
            roster.apply(delivery);
        }
        cursor = batch.end();
    }
    (cursor, roster.badges(user).collect())
}

impl Drop for Handover<'_> {
    fn drop(&mut self) {
        self.fanout.locked.lock().handovers.remove(self.key);
    }
}
