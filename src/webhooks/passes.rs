//! Moves a webhook's two passes through the log, a page at a time.
//!
//! The conversations of a page are served side by side, as far as the webhook's `concurrency` allows. The pass's cursor
//! follows the entries that are dealt with, up to the first that is not.

use super::{
    logged::PageFrames,
    request::{Outcome, Posting},
    round::DeliveryRound,
};
use crate::{
    log::PAGE_ENTRIES,
    model::{Cursor, Entry, EventType, Position, Result, Timestamp, WebhookLane, WebhookPass},
    outbound::{CLOCK_CHECK_INTERVAL, LogRead, READ_INTERVAL},
};
use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::{collections::BTreeSet, time::Duration};
use tokio::time::{Instant, sleep};

/// A conversation that needs more requests than this for one page is deferred, so that the next page need not wait.
const REQUESTS_PER_CONVERSATION: usize = 16;
/// For the same reason, a conversation that is served beside others is deferred if it still has entries left by now.
const TIME_PER_CONVERSATION: Duration = Duration::from_secs(2);
/// A pass reads no further page while it has this many deferred lanes. That bounds the stored progress.
const MOST_DEFERRED_LANES: usize = 128;

/// The entries that a pass is working on.
struct Page<'a> {
    pass: WebhookPass,
    entries: &'a [Entry],
    frames: PageFrames<'a>,
    /// These are the indexes of the entries that are neither dealt with nor deferred.
    unfinished: Mutex<BTreeSet<usize>>,
}

impl DeliveryRound<'_> {
    /// Runs a pass until the round ends. The pass makes no query while nothing is new or due.
    pub(super) async fn follow_log(&self, pass: WebhookPass) -> Result<()> {
        if pass == WebhookPass::Unread && !self.webhook.wants(EventType::MessageUnread) {
            return Ok(());
        }

        let log = &self.leased.log;
        while self.wait_for_room(pass).await {
            let seen = log.fanout.cursor();
            let entries = self.read_page(pass).await?;
            let due_count = entries.iter().take_while(|entry| self.is_due(pass, entry)).count();
            let (due, waiting) = entries.split_at(due_count);
            let is_complete = self.post_page(pass, due).await?;

            if let Some(next) = waiting.first() {
                self.ending.run_until_cancelled(self.wait_until_due(next)).await;
            } else if is_complete && entries.len() < PAGE_ENTRIES {
                self.ending.run_until_cancelled(log.wait_for_entries(seen)).await;
            }
        }
        Ok(())
    }

    /// With a `concurrency` of 1, the logged events keep the order of the whole log, and not only of each conversation.
    fn keeps_log_order(&self, pass: WebhookPass) -> bool {
        pass == WebhookPass::Logged && self.webhook.concurrency == 1
    }

    /// Waits until few enough lanes are deferred for the pass to go on. Returns false if the round ends first.
    async fn wait_for_room(&self, pass: WebhookPass) -> bool {
        let limit = if self.keeps_log_order(pass) { 1 } else { MOST_DEFERRED_LANES };
        let mut progress = self.progress.subscribe();
        let room = progress.wait_for(|progress| progress.deferred_in(pass).count() < limit);
        self.ending.run_until_cancelled(room).await;
        !self.ending.is_cancelled()
    }

    fn is_due(&self, pass: WebhookPass, entry: &Entry) -> bool {
        let may_wait = pass == WebhookPass::Unread && self.is_wanted(pass, entry);
        !may_wait || entry.wall.has_aged(self.webhook.delay(pass), Timestamp::now())
    }

    /// Sleeps until the unread delay has passed for `entry`. The entries behind it fall due later, so news can wait.
    async fn wait_until_due(&self, entry: &Entry) {
        let due_at = entry.wall.plus(self.webhook.delay(WebhookPass::Unread));
        while !self.is_due(WebhookPass::Unread, entry) {
            let remaining = due_at.since(Timestamp::now());
            sleep(remaining.clamp(READ_INTERVAL, CLOCK_CHECK_INTERVAL)).await;
        }
    }

    /// Reads the log after the pass's cursor. If the log no longer holds that place, it goes on with the oldest entry.
    async fn read_page(&self, pass: WebhookPass) -> Result<Vec<Entry>> {
        let cursor = self.progress.borrow().cursor(pass);
        let read = self.leased.log.read(self.webhook.tenant, cursor, PAGE_ENTRIES).await?;
        let (oldest, has_gap) = match read {
            LogRead::Entries(entries) => return Ok(entries),
            LogRead::CursorGone { oldest, has_gap } => (oldest, has_gap),
        };

        // After a restore the log's positions are given out again, so the remembered ones would mislead.
        self.unread_requests.clear();
        // A restore or an import also brings the webhook's row a cursor that fits the new log.
        self.end_if_outdated().await?;
        if self.ending.is_cancelled() {
            return Ok(Vec::new());
        }

        if has_gap {
            self.note_lost_events();
            let position = Position(oldest.cursor.position.0 - 1);
            self.progress.send_modify(|progress| progress.move_cursor(pass, Cursor { position, ..cursor }));
        }
        self.reader().await?.entries_from(self.webhook.tenant, oldest.cursor.position, PAGE_ENTRIES).await
    }

    /// Makes the requests for `entries`. Returns whether the cursor has passed them all.
    async fn post_page(&self, pass: WebhookPass, entries: &[Entry]) -> Result<bool> {
        if entries.is_empty() {
            return Ok(true);
        }
        let wanted: BTreeSet<_> = (0..entries.len()).filter(|&index| self.is_wanted(pass, &entries[index])).collect();
        if !wanted.is_empty() {
            // An event that was written after a change of the webhook must not go out with the old settings.
            self.end_if_outdated().await?;
        }

        // With one slot, a single sequence keeps the requests in the order of the log.
        let mut sequences = HashMap::<_, Vec<usize>>::default();
        for &index in &wanted {
            let key = (self.webhook.concurrency > 1).then(|| WebhookLane::of(pass, &entries[index]));
            sequences.entry(key).or_default().push(index);
        }
        let mut sequences: Vec<_> = sequences.into_values().collect();
        sequences.sort();

        let frames = PageFrames::new(wanted.iter().map(|&index| &entries[index]));
        let page = Page { pass, entries, frames, unfinished: Mutex::new(wanted) };
        self.move_cursor(&page);
        let postings = sequences.iter().map(|indexes| self.end_on_error(self.post_sequence(&page, indexes)));
        join_all(postings).await.into_iter().collect::<Result<()>>()?;
        Ok(page.unfinished.lock().is_empty())
    }

    /// Makes the requests for the page's entries at `indexes`, one after the other.
    async fn post_sequence(&self, page: &Page<'_>, indexes: &[usize]) -> Result<()> {
        let keeps_log_order = self.keeps_log_order(page.pass);
        let mut allowances = HashMap::default();
        let began = Instant::now();
        for &index in indexes {
            let entry = &page.entries[index];
            let lane = WebhookLane::of(page.pass, entry);
            let member = self.progress.borrow().member_reached(lane, entry.cursor.position);
            let allowance = (!keeps_log_order).then(|| allowances.entry(lane).or_insert(REQUESTS_PER_CONVERSATION));
            let posting = Posting { entry, lane, member, allowance };

            let is_late = self.webhook.concurrency > 1 && began.elapsed() > TIME_PER_CONVERSATION;
            let is_deferred = is_late || self.progress.borrow().deferred(lane).is_some();
            let outcome =
                if is_deferred { self.defer(&posting) } else { self.post_entry(posting, &page.frames).await? };
            if outcome == Outcome::Interrupted {
                break;
            }

            page.unfinished.lock().remove(&index);
            self.move_cursor(page);
            if outcome == Outcome::Deferred && keeps_log_order {
                break;
            }
        }
        Ok(())
    }

    /// Moves the pass's cursor up to the page's first unfinished entry. It counts as a change even if the cursor stays,
    /// so that the metrics learn of a page that has just begun.
    fn move_cursor(&self, page: &Page) {
        let finished_count = page.unfinished.lock().first().copied().unwrap_or(page.entries.len());
        self.progress.send_modify(|progress| {
            if let Some(last) = page.entries[..finished_count].last() {
                progress.move_cursor(page.pass, last.cursor);
            }
        });
    }
}
