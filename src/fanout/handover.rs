//! Joining a snapshot of the database to the running feed without losing or repeating an event.

use super::{Batch, Fanout, Listener, Outbox, Ready, roster::Roster};
use crate::model::{Badge, Cursor, Result, UserId};
use std::sync::Arc;

const BUFFERED_BATCHES: usize = 4096;

/// The batches applied since a handover began. `None` once they are too many, or the hub was reset.
pub struct Buffer(Option<Vec<Arc<Batch>>>);

impl Buffer {
    pub fn keep(&mut self, batch: &Arc<Batch>) {
        match &mut self.0 {
            Some(batches) if batches.len() < BUFFERED_BATCHES => batches.push(batch.clone()),
            _ => self.give_up(),
        }
    }

    pub fn give_up(&mut self) {
        self.0 = None;
    }
}

pub struct Handover<'a> {
    fanout: &'a Arc<Fanout>,
    buffer: usize,
}

impl Fanout {
    /// Starts buffering. The snapshot must be taken after this.
    pub fn begin_handover(self: &Arc<Self>) -> Handover<'_> {
        Handover { fanout: self, buffer: self.inner.lock().handovers.insert(Buffer(Some(Vec::new()))) }
    }
}

impl Handover<'_> {
    /// Moves the snapshot taken at `taken` up to the hub's cursor, and attaches `outbox` there.
    /// `None` if the feed has not passed through that cursor since the handover began.
    pub fn finish(
        self,
        user: &UserId,
        taken: Cursor,
        badges: &[Badge],
        outbox: &Arc<Outbox>,
    ) -> Result<Option<(Listener, Ready)>> {
        let mut fanout = self.fanout.inner.lock();
        let Some(batches) = &fanout.handovers[self.buffer].0 else { return Ok(None) };
        if taken == fanout.cursor {
            fanout.roster.add(user, badges);
        } else {
            let mut alone = Roster::default();
            let mut cursor = taken;
            alone.add(user, badges);
            for batch in batches {
                let Some(deliveries) = batch.since(cursor) else { continue };
                deliveries.iter().for_each(|delivery| alone.apply(delivery));
                cursor = batch.end();
            }
            if cursor != fanout.cursor {
                return Ok(None);
            }
            fanout.roster.add(user, &alone.badges(user).collect::<Vec<_>>());
        }
        Listener::attach(self.fanout, &mut fanout, user, outbox)
    }
}

impl Drop for Handover<'_> {
    fn drop(&mut self) {
        self.fanout.inner.lock().handovers.remove(self.buffer);
    }
}
