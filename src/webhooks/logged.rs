//! Posts a logged event to a webhook. Its `data` is the frame: the same JSON that a socket gets.
//!
//! The frames of a page are encoded together, when the first of them is needed. A slow endpoint may take minutes over a
//! page, so they are encoded anew once they are old enough to hold text that has since been edited or deleted.

use super::{
    request::{Outcome, Payload, Posting},
    round::DeliveryRound,
};
use crate::{
    fanout::{Delivery, Frame},
    log::LogPager,
    model::{Audience, Cursor, Entry, Error, Event, EventType, Position, ReportId, Result, distinct},
};
use foldhash::HashMap;
use serde_json::value::RawValue;
use std::{collections::BTreeMap, time::Duration};
use tokio::{sync::Mutex, time::Instant};

const FRAME_LIFETIME: Duration = Duration::from_secs(2);
/// Within that lifetime, the page asks this often which of its conversations have been deleted.
const DELETION_CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The frames for a page of entries. Each can be taken once.
pub(super) struct PageFrames<'a>(Mutex<EncodedPage<'a>>);

struct EncodedPage<'a> {
    /// These are the entries whose frames have not been taken.
    remaining: BTreeMap<Position, &'a Entry>,
    /// These are as many of the remaining entries as the pager encodes at once.
    encoded: HashMap<Position, Delivery>,
    pager: LogPager,
    encoded_at: Instant,
    checked_at: Instant,
}

impl<'a> PageFrames<'a> {
    pub fn new(entries: impl IntoIterator<Item = &'a Entry>) -> Self {
        Self(Mutex::new(EncodedPage {
            remaining: entries.into_iter().map(|entry| (entry.cursor.position, entry)).collect(),
            encoded: HashMap::default(),
            pager: LogPager::for_webhooks(),
            encoded_at: Instant::now(),
            checked_at: Instant::now(),
        }))
    }

    /// Returns the entry's frame, or `None` if its conversation has been deleted.
    async fn take(&self, round: &DeliveryRound<'_>, entry: &Entry) -> Result<Option<Frame>> {
        let position = entry.cursor.position;
        let mut page = self.0.lock().await;
        if page.checked_at.elapsed() > DELETION_CHECK_INTERVAL {
            page.drop_outdated(round).await?;
        }
        if !page.encoded.contains_key(&position) {
            page.encode_from(round, position).await?;
        }

        page.remaining.remove(&position);
        let frame = page.encoded.remove(&position).map(|delivery| delivery.frame);
        // The pager gives the entries of a deleted conversation a blank frame.
        Ok(frame.filter(|frame| !frame.is_blank()))
    }
}

impl EncodedPage<'_> {
    /// Forgets the frames if they are too old, or if one holds something of a conversation that is now deleted.
    async fn drop_outdated(&mut self, round: &DeliveryRound<'_>) -> Result<()> {
        self.checked_at = Instant::now();
        if self.encoded_at.elapsed() > FRAME_LIFETIME {
            self.encoded.clear();
            return Ok(());
        }

        let filled = self.encoded.values().filter(|delivery| !delivery.frame.is_blank());
        let conversations = distinct(filled.filter_map(|delivery| delivery.entry.event.conversation()));
        let deleted = round.reader().await?.deleted_among(&conversations).await?;
        if !deleted.is_empty() {
            self.encoded.clear();
        }
        Ok(())
    }

    /// Encodes the entry at `first`, and as many other remaining ones as make a page. Those that follow it come first.
    async fn encode_from(&mut self, round: &DeliveryRound<'_>, first: Position) -> Result<()> {
        let in_order = self.remaining.range(first..).chain(self.remaining.range(..first));
        let entries: Vec<Entry> = in_order.take(self.pager.limit).map(|(_, &entry)| entry.clone()).collect();

        let mut db = round.reader().await?;
        self.encoded_at = Instant::now();
        self.checked_at = self.encoded_at;
        let deliveries = self.pager.encode(&mut db, round.webhook.tenant, entries).await?;
        self.encoded = deliveries.into_iter().map(|delivery| (delivery.entry.cursor.position, delivery)).collect();
        Ok(())
    }
}

impl DeliveryRound<'_> {
    pub(super) async fn post_logged(&self, mut posting: Posting<'_>, frames: &PageFrames<'_>) -> Result<Outcome> {
        if !posting.spend(1) {
            return Ok(self.defer(&posting));
        }
        let Some(slot) = self.wait_for_slot(posting.lane).await else { return Ok(Outcome::Interrupted) };

        let entry = posting.entry;
        let frame = match entry.event {
            Event::ReportCreated { report } => Some(self.report_frame(entry.cursor, report).await?),
            _ => frames.take(self, entry).await?,
        };
        let Some(frame) = frame else { return Ok(Outcome::Done) };

        let recipient_ids = match entry.event.audience() {
            Audience::Joiners(_, users) => Some(users),
            Audience::Member(_, user) | Audience::User(user) => Some(std::slice::from_ref(user)),
            Audience::Members(_) | Audience::Nobody => None,
        };
        let kind = EventType::of(&entry.event).unwrap_or_default();
        let data: &RawValue = serde_json::from_slice(frame.payload()).map_err(Error::internal)?;
        self.post(slot, &posting, None, &Payload { kind, timestamp: entry.at, recipient_ids, data }).await
    }

    /// Builds the frame of `report.created`. No socket gets that event, so the pager has no frame for it.
    async fn report_frame(&self, cursor: Cursor, id: ReportId) -> Result<Frame> {
        let report = self.reader().await?.report(self.webhook.tenant, id).await?;
        Ok(Frame::json(&serde_json::json!({ "type": EventType::ReportCreated, "cursor": cursor, "report": report })))
    }
}
