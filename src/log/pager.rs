//! Encodes the log in pages that are bounded in bytes.
//!
//! The log is read by rows, and the size of a frame shows only once it is encoded. So the pager cuts a page that grows
//! too large, and asks for fewer rows the next time.

use super::frames::{FrameEncoder, KnownMessages, NeededRows, conversations_of};
use crate::{
    fanout::Delivery,
    model::{Entry, LargeGroups, Result, TenantKey},
    store::Db,
};

/// A page stops at the frame that takes it past this size.
const PAGE_BYTES: usize = 256 * 1024;
pub const PAGE_ENTRIES: usize = 256;

pub struct LogPager {
    /// How many entries the caller should read for the next page.
    pub limit: usize,
    skips_superseded: bool,
    with_summaries: bool,
}

impl LogPager {
    /// A client needs only the latest state of a large message, so earlier updates of it get a blank frame.
    pub fn for_clients(large_groups: LargeGroups) -> Self {
        Self { limit: PAGE_ENTRIES, skips_superseded: true, with_summaries: large_groups == LargeGroups::Summary }
    }

    /// A webhook is promised every event.
    pub fn for_webhooks() -> Self {
        Self { limit: PAGE_ENTRIES, skips_superseded: false, with_summaries: false }
    }

    /// Encodes as many of `entries` as make a page, and at least one.
    pub async fn encode(&mut self, db: &mut Db, tenant: TenantKey, entries: Vec<Entry>) -> Result<Vec<Delivery>> {
        let none_known = KnownMessages::default();
        let needed = NeededRows::new(&entries, &none_known, self.with_summaries);
        let mut encoder = FrameEncoder::load(db, tenant, needed, &none_known).await?;
        // A deleted conversation's rows stay until they are purged, so finding them proves nothing.
        encoder.deleted = db.deleted_among(&conversations_of(entries.iter())).await?;
        if self.skips_superseded {
            encoder.find_superseded(&entries);
        }

        let mut page = Vec::with_capacity(entries.len());
        let mut bytes = 0;
        for entry in entries {
            let delivery = encoder.encode(entry)?;
            bytes += delivery.frame.as_bytes().len();
            page.push(delivery);
            if bytes > PAGE_BYTES {
                self.limit = page.len();
                return Ok(page);
            }
        }
        self.limit = (self.limit * 2).min(PAGE_ENTRIES);
        Ok(page)
    }
}
