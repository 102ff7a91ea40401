//! Follows a tenant's event log, and queues a push in the database for each device that should get one.
//!
//! The planner reads the log twice, with a cursor (a saved place) for each pass. The pass for badges keeps up with the
//! log, so that a badge count falls as soon as a user reads. The pass for alerts stays the tenant's push delay behind,
//! so that a message which is read in time causes no notification.
//!
//! A message to a small conversation is turned into pushes at once. One to a large group is only stored, and each round
//! takes one step through one such group's members, so that the rest of the log does not wait for it.

use super::entries::{BATCHING_DELAY, LoggedMessage, count_due, occasion, ranges_by_conversation};
use crate::{
    model::{ConversationId, Cursor, Entry, Event, Result, TenantKey, Timestamp, distinct},
    outbound::{LogRead, LogTail},
    store::{MessageRange, PUSH_LIFETIME, PushCursors, QueuedPush},
};
use foldhash::{HashMap, HashSet};
use std::time::Duration;
use tokio::time::Instant;

const ENTRIES_PER_READ: usize = 1024;
const PUSHES_PER_WRITE: usize = 256;
/// A round that queues nothing is harmless to repeat, so its cursors are saved only this often.
const SAVE_INTERVAL: Duration = Duration::from_secs(5);

/// How far one tenant's log has been turned into pushes.
pub(super) struct Planner<'a> {
    log: &'a LogTail,
    tenant: TenantKey,
    cursors: PushCursors,
    /// These are the cursors as the database should hold them.
    saved_cursors: PushCursors,
    saved_at: Instant,
    has_queued_since_save: bool,
    /// Whether the log may hold entries that can be planned at once.
    has_more: bool,
    /// This is the time of the oldest message that is still waiting out the delay.
    oldest_waiting_at: Option<Timestamp>,
    /// This is false once the database is known to hold no range of a large group's messages.
    may_have_stored_ranges: bool,
    /// The large groups take turns in the order of their ids, and this one had the last.
    last_large_group: Option<ConversationId>,
}

impl<'a> Planner<'a> {
    pub fn new(log: &'a LogTail, tenant: TenantKey, cursors: PushCursors) -> Self {
        Self {
            log,
            tenant,
            cursors,
            saved_cursors: cursors,
            saved_at: Instant::now(),
            has_queued_since_save: false,
            has_more: true,
            oldest_waiting_at: None,
            may_have_stored_ranges: true,
            last_large_group: None,
        }
    }

    /// Moves each pass forward by up to a page, and calls `wake_lane` with the name of each push service that it has
    /// queued for.
    pub async fn run_round(&mut self, delay: Duration, mut wake_lane: impl FnMut(&str)) -> Result<()> {
        self.has_more = false;
        self.has_more |= self.plan_badges(&mut wake_lane).await?;
        if self.alerts_due_in(delay).is_none_or(|wait| wait.is_zero()) {
            self.has_more |= self.plan_alerts(delay, &mut wake_lane).await?;
        }

        if self.has_queued_since_save || self.saved_at.elapsed() >= SAVE_INTERVAL {
            self.save_cursors().await?;
        }

        // This follows the saving, so that a restart does not store a range again whose pushes have begun.
        if self.may_have_stored_ranges {
            self.plan_large_group(&mut wake_lane).await?;
        }
        Ok(())
    }

    /// Returns how soon another round is needed, or `None` if only new entries call for one.
    pub fn next_round_in(&self, delay: Duration) -> Option<Duration> {
        if self.has_more || self.may_have_stored_ranges {
            return Some(Duration::ZERO);
        }
        let is_unsaved = self.cursors != self.saved_cursors;
        let save_in = is_unsaved.then(|| SAVE_INTERVAL.saturating_sub(self.saved_at.elapsed()));
        self.alerts_due_in(delay).into_iter().chain(save_in).min()
    }

    /// Returns how long the oldest waiting message has yet to wait, or `None` if none waits.
    fn alerts_due_in(&self, delay: Duration) -> Option<Duration> {
        let written_at = self.oldest_waiting_at?;
        let full_delay = delay + BATCHING_DELAY;
        let now = Timestamp::now();
        Some(if written_at.has_aged(full_delay, now) { Duration::ZERO } else { written_at.plus(full_delay).since(now) })
    }

    async fn save_cursors(&mut self) -> Result<()> {
        if self.cursors != self.saved_cursors {
            self.log.store.writer().await?.save_push_cursors(self.tenant, self.cursors).await?;
        }
        self.saved_cursors = self.cursors;
        self.saved_at = Instant::now();
        self.has_queued_since_save = false;
        Ok(())
    }

    /// Reads a page of the log, and recovers if the log no longer holds `cursor`.
    async fn entries_after(&mut self, cursor: Cursor) -> Result<Vec<Entry>> {
        let oldest = match self.log.read(self.tenant, cursor, ENTRIES_PER_READ).await? {
            LogRead::Entries(entries) => return Ok(entries),
            LogRead::CursorGone { oldest, .. } => oldest,
        };
        // Either way, the next round finds the entries that follow.
        self.has_more = true;

        let stored = self.log.store.reader().await?.push_cursors(self.tenant).await?;
        match stored {
            // The database has been restored, so the next round goes on from the cursors that came with its log.
            Some(restored) if restored != self.saved_cursors => {
                self.cursors = restored;
                self.saved_cursors = restored;
                self.may_have_stored_ranges = true;
                Ok(Vec::new())
            }
            // The log has been pruned past the cursor.
            _ => Ok(vec![oldest]),
        }
    }

    /// Queues silent pushes for the users whose unread total may have fallen. Returns whether more entries may follow.
    async fn plan_badges(&mut self, wake_lane: &mut impl FnMut(&str)) -> Result<bool> {
        let entries = self.entries_after(self.cursors.badges).await?;
        let Some(last) = entries.last() else { return Ok(false) };

        let users = distinct(entries.iter().filter_map(|entry| match &entry.event {
            Event::Read { user, .. } | Event::MeUpdated { user, .. } | Event::ConversationRemoved { user, .. } => {
                Some(user.clone())
            }
            _ => None,
        }));
        let pushes = self.log.store.reader().await?.badge_pushes_for(self.tenant, &users, occasion(last)).await?;
        self.enqueue(pushes, wake_lane).await?;

        // A message that stops counting, as a deleted one does, lowers the badge of all who had not read it.
        let uncounted = entries.iter().filter_map(|entry| {
            let change = entry.event.message_change().filter(|change| change.counted_delta() < 0)?;
            Some(LoggedMessage { entry, conversation: change.conversation, seq: change.seq })
        });
        let ranges = ranges_by_conversation(uncounted, false);
        self.enqueue_for_members(ranges, wake_lane).await?;

        self.cursors.badges = last.cursor;
        Ok(entries.len() == ENTRIES_PER_READ)
    }

    /// Queues notifications for the messages whose delay has passed. Returns whether more may be due already.
    async fn plan_alerts(&mut self, delay: Duration, wake_lane: &mut impl FnMut(&str)) -> Result<bool> {
        let entries = self.entries_after(self.cursors.alerts).await?;
        let now = Timestamp::now();
        let (due, waiting) = entries.split_at(count_due(&entries, delay, now));

        let messages = self.finished_messages(due, now).await?;
        let ranges = ranges_by_conversation(messages, true);
        self.enqueue_for_members(ranges, wake_lane).await?;

        if let Some(last) = due.last() {
            self.cursors.alerts = last.cursor;
        }
        self.oldest_waiting_at = waiting.first().map(|entry| entry.wall);
        Ok(due.len() == ENTRIES_PER_READ)
    }

    /// Returns the messages that `entries` send whole or finish streaming, except those too old to push.
    async fn finished_messages<'e>(&self, entries: &'e [Entry], now: Timestamp) -> Result<Vec<LoggedMessage<'e>>> {
        let mut messages = Vec::new();
        let mut stream_ends = HashMap::default();
        for entry in entries.iter().filter(|entry| now.since(entry.wall) < PUSH_LIFETIME) {
            let Some(id) = entry.event.finished_message() else { continue };
            if let Some(change) = entry.event.message_change() {
                messages.push(LoggedMessage { entry, conversation: change.conversation, seq: change.seq });
            } else {
                stream_ends.insert(id, entry);
            }
        }

        // The entry that ends a stream does not hold its message's `seq`, so that is read from the message.
        let streamed_ids: Vec<_> = stream_ends.keys().copied().collect();
        let streamed = self.log.store.reader().await?.intact_messages(&streamed_ids).await?;
        for message in streamed {
            if let Some(entry) = stream_ends.get(&message.id) {
                messages.push(LoggedMessage { entry, conversation: message.conversation_id, seq: message.seq });
            }
        }
        Ok(messages)
    }

    /// Queues pushes for the devices of the members whom the ranges concern. The ranges of large groups are stored
    /// instead, for [`Self::plan_large_group`].
    async fn enqueue_for_members(&mut self, ranges: Vec<MessageRange>, wake_lane: &mut impl FnMut(&str)) -> Result<()> {
        if ranges.is_empty() {
            return Ok(());
        }
        let large_groups = self.log.store.reader().await?.large_groups_among(&ranges).await?;
        let is_large = |range: &MessageRange| large_groups.contains(&range.conversation);
        let (large, mut small): (Vec<_>, Vec<_>) = ranges.into_iter().partition(is_large);

        // Each call handles a page of members, and removes the ranges that it has finished.
        while !small.is_empty() {
            let pushes = self.log.store.reader().await?.pushes_for(self.tenant, &mut small).await?;
            self.enqueue(pushes, wake_lane).await?;
        }

        if !large.is_empty() {
            self.log.store.writer().await?.add_push_ranges(self.tenant, &large).await?;
            self.has_queued_since_save = true;
            self.may_have_stored_ranges = true;
        }
        Ok(())
    }

    /// Queues pushes for one page of the members of the large group whose turn it is.
    async fn plan_large_group(&mut self, wake_lane: &mut impl FnMut(&str)) -> Result<()> {
        let mut db = self.log.store.reader().await?;
        let mut next = db.next_push_range(self.tenant, self.last_large_group).await?;
        if next.is_none() && self.last_large_group.is_some() {
            next = db.next_push_range(self.tenant, None).await?;
        }
        self.last_large_group = next.map(|range| range.conversation);
        let Some(range) = next else {
            self.may_have_stored_ranges = false;
            return Ok(());
        };

        let mut unfinished = vec![range];
        let pushes = db.pushes_for(self.tenant, &mut unfinished).await?;
        drop(db);
        self.enqueue(pushes, wake_lane).await?;

        let reached = unfinished.first().map(|rest| rest.joined_after);
        self.log.store.writer().await?.advance_push_range(self.tenant, &range, reached).await
    }

    async fn enqueue(&mut self, mut pushes: Vec<QueuedPush>, wake_lane: &mut impl FnMut(&str)) -> Result<()> {
        // The queue has one row for each device and conversation, and a statement may not write a row twice.
        let mut seen = HashSet::default();
        pushes.retain(|push| seen.insert((push.device, push.conversation)));

        for chunk in pushes.chunks(PUSHES_PER_WRITE) {
            self.log.store.writer().await?.enqueue_pushes(self.tenant, chunk).await?;
            self.has_queued_since_save = true;
            for lane in distinct(chunk.iter().map(|push| &*push.lane)) {
                wake_lane(lane);
            }
        }
        Ok(())
    }
}
