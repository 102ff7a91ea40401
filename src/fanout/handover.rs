//! Joining a snapshot of the database to the running feed without losing or repeating an event.

use super::{Batch, Hub, Listener, Outbox, Ready, roster::Roster};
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
    hub: &'a Arc<Hub>,
    buffer: usize,
}

impl Hub {
    /// Starts buffering. The snapshot must be taken after this.
    pub fn begin_handover(self: &Arc<Self>) -> Handover<'_> {
        Handover { hub: self, buffer: self.inner.lock().handovers.insert(Buffer(Some(Vec::new()))) }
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
        let mut hub = self.hub.inner.lock();
        let Some(batches) = &hub.handovers[self.buffer].0 else { return Ok(None) };
        if taken == hub.cursor {
            hub.roster.add(user, badges);
        } else {
            let (mut alone, mut cursor) = (Roster::default(), taken);
            alone.add(user, badges);
            for batch in batches {
                let Some(deliveries) = batch.since(cursor) else { continue };
                deliveries.iter().for_each(|delivery| alone.apply(delivery));
                cursor = batch.end();
            }
            if cursor != hub.cursor {
                return Ok(None);
            }
            hub.roster.add(user, &alone.badges(user).collect::<Vec<_>>());
        }
        Listener::attach(self.hub, &mut hub, user, outbox)
    }
}

impl Drop for Handover<'_> {
    fn drop(&mut self) {
        self.hub.inner.lock().handovers.remove(self.buffer);
    }
}
