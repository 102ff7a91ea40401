//! Reads the log twice: at once for badges that fall, and the delay behind for messages that are still unread.

use crate::{
    model::{ConversationId, Cursor, Entry, Event, Result, Seq, TenantKey, Timestamp, distinct},
    outbound::{LogTail, Reading},
    store::{MessageRange, Occasion, PUSH_LIFETIME, PushCursors, Queued},
};
use foldhash::{HashMap, HashSet};
use std::time::Duration;
use tokio::time::Instant;

const ENTRIES_AT_ONCE: usize = 1024;
const QUEUED_AT_ONCE: usize = 256;
/// A message that is due waits this long for those that follow it closely.
const GATHERING: Duration = Duration::from_millis(300);
/// A pass that queues nothing is harmless to repeat, so it is not worth a write of its own.
const SAVE_EVERY: Duration = Duration::from_secs(5);

pub(super) struct Planner<'a> {
    log: &'a LogTail,
    tenant: TenantKey,
    cursors: PushCursors,
    saved: (PushCursors, Instant),
    has_queued: bool,
    /// When the first message happened that waits out the delay.
    waiting: Option<Timestamp>,
}

impl<'a> Planner<'a> {
    pub fn new(log: &'a LogTail, tenant: TenantKey, cursors: PushCursors) -> Self {
        Self { log, tenant, cursors, saved: (cursors, Instant::now()), has_queued: false, waiting: None }
    }

    /// Calls `queued` with each lane that it gives work. Gives how long until it has more to do, if it knows.
    pub async fn round(&mut self, delay: Duration, mut queued: impl FnMut(&str)) -> Result<Option<Duration>> {
        let mut has_more = self.plan_badges(&mut queued).await?;
        if self.waiting.is_none_or(|at| at.has_aged(delay + GATHERING, Timestamp::now())) {
            has_more |= self.plan_alerts(delay, &mut queued).await?;
        }
        if self.has_queued || self.saved.1.elapsed() > SAVE_EVERY {
            self.save().await?;
        }
        let wait = self.waiting.map(|at| at.plus(delay + GATHERING).since(Timestamp::now()));
        Ok(if has_more { Some(Duration::ZERO) } else { wait })
    }

    pub async fn save(&mut self) -> Result<()> {
        if self.cursors != self.saved.0 {
            self.log.store.writer().await?.save_push_cursors(self.tenant, self.cursors).await?;
        }
        (self.saved, self.has_queued) = ((self.cursors, Instant::now()), false);
        Ok(())
    }

    /// After a restore it goes on from the cursors that were restored with the log.
    async fn read(&mut self, which: fn(&PushCursors) -> Cursor) -> Result<Vec<Entry>> {
        let oldest = match self.log.read(self.tenant, which(&self.cursors), ENTRIES_AT_ONCE).await? {
            Reading::Entries(entries) => return Ok(entries),
            Reading::Afresh { oldest, .. } => oldest,
        };
        let stored = self.log.store.reader().await?.push_cursors(self.tenant).await?;
        let Some(stored) = stored.filter(|stored| *stored != self.saved.0) else { return Ok(vec![oldest]) };
        (self.cursors, self.saved.0) = (stored, stored);
        Ok(Vec::new())
    }

    async fn plan_badges(&mut self, queued: &mut impl FnMut(&str)) -> Result<bool> {
        let entries = self.read(|cursors| cursors.badges).await?;
        let Some(last) = entries.last() else { return Ok(false) };
        let readers = distinct(entries.iter().filter_map(|entry| match &entry.event {
            Event::Read { user, .. } | Event::MeUpdated { user, .. } | Event::ConversationRemoved { user, .. } => {
                Some(user.clone())
            }
            _ => None,
        }));
        let pushes = self.log.store.reader().await?.badge_pushes_for(self.tenant, &readers, occasion(last)).await?;
        self.enqueue(pushes, queued).await?;
        let ceased = entries.iter().filter_map(|entry| {
            let change = entry.event.message_change().filter(|change| change.counted() < 0)?;
            Some((entry, change.conversation, change.seq))
        });
        self.range(ceased.collect(), false, queued).await?;
        self.cursors.badges = last.cursor;
        Ok(entries.len() == ENTRIES_AT_ONCE)
    }

    async fn plan_alerts(&mut self, delay: Duration, queued: &mut impl FnMut(&str)) -> Result<bool> {
        let entries = self.read(|cursors| cursors.alerts).await?;
        let now = Timestamp::now();
        let times = || entries.iter().map(|entry| entry.event.finished_message().map(|_| entry.wall));
        let has_gathered = times().flatten().next().is_some_and(|first| first.has_aged(delay + GATHERING, now));
        let is_due = |at: &Option<Timestamp>| at.is_none_or(|at| has_gathered && at.has_aged(delay, now));
        let (due, later) = entries.split_at(times().take_while(is_due).count());

        let news = due.iter().filter(|entry| now.since(entry.wall) < PUSH_LIFETIME);
        let ids: HashMap<_, _> = news.filter_map(|entry| Some((entry.event.finished_message()?, entry))).collect();
        // The end of a stream does not say where its message stands.
        let streams = ids.iter().filter(|(_, entry)| entry.event.message_change().is_none()).map(|(id, _)| *id);
        let streams = self.log.store.reader().await?.intact_messages(&streams.collect::<Vec<_>>()).await?;
        let sent =
            ids.values().filter_map(|&entry| entry.event.message_change().map(|it| (entry, it.conversation, it.seq)));
        let ended = streams.iter().filter_map(|it| Some((*ids.get(&it.id)?, it.conversation_id, it.seq)));
        self.range(sent.chain(ended).collect(), true, queued).await?;

        self.cursors.alerts = due.last().map_or(self.cursors.alerts, |last| last.cursor);
        self.waiting = later.first().map(|first| first.wall);
        Ok(due.len() == ENTRIES_AT_ONCE)
    }

    async fn range(
        &mut self,
        messages: Vec<(&Entry, ConversationId, Seq)>,
        are_new: bool,
        queued: &mut impl FnMut(&str),
    ) -> Result<()> {
        let mut ranges = HashMap::<_, MessageRange>::default();
        for (entry, conversation, seq) in messages {
            let occasion = occasion(entry);
            let joined_after = Timestamp(i64::MIN);
            let range = ranges.entry(conversation).or_insert(MessageRange {
                conversation,
                first: seq,
                last: seq,
                are_new,
                occasion,
                joined_after,
            });
            (range.first, range.last) = (range.first.min(seq), range.last.max(seq));
            if occasion.position > range.occasion.position {
                range.occasion = occasion;
            }
        }
        let mut ranges = ranges.into_values().collect::<Vec<_>>();
        while !ranges.is_empty() {
            let pushes = self.log.store.reader().await?.pushes_for(self.tenant, &mut ranges).await?;
            self.enqueue(pushes, queued).await?;
        }
        Ok(())
    }

    async fn enqueue(&mut self, mut pushes: Vec<Queued>, queued: &mut impl FnMut(&str)) -> Result<()> {
        let mut seen = HashSet::default();
        pushes.retain(|push| seen.insert((push.device, push.conversation)));
        for chunk in pushes.chunks(QUEUED_AT_ONCE) {
            self.log.store.writer().await?.enqueue_pushes(self.tenant, chunk).await?;
            self.has_queued = true;
            distinct(chunk.iter().map(|push| &*push.lane)).into_iter().for_each(&mut *queued);
        }
        Ok(())
    }
}

fn occasion(entry: &Entry) -> Occasion {
    Occasion { position: entry.cursor.position, at: entry.wall }
}
