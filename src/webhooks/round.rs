//! One pass over the events that an endpoint is due, one request at a time.

use crate::{
    fanout::{Delivery, Frame},
    log::LogPager,
    metrics::METRICS,
    model::{
        Audience, ConversationId, Cursor, Entry, Error, Event, EventType, Micros, Position, Progress, ReportId,
        Request, Result, Timestamp, UserId, Webhook, distinct,
    },
    outbound::{Failure, LogTail, Reading, Sender},
};
use quick_cache::sync::Cache;
use serde::Serialize;
use serde_json::value::RawValue;
use std::time::Duration;
use tokio::time::Instant;

/// A round ends and saves its progress after this long, which bounds what a crash makes it repeat.
const LONGEST_ROUND: Duration = Duration::from_secs(2);
/// A page holds text while a slow endpoint works through it, so the round asks this often what has been deleted since.
const DELETIONS_EVERY: Duration = Duration::from_millis(100);

/// For `mergeUnread`: each member's last request for a conversation. What is forgotten here, or lost with the
/// node, only costs one more request.
pub(super) type Told = Cache<(ConversationId, UserId), Telling>;

#[derive(Clone)]
pub(super) struct Telling {
    /// Where the log ended.
    pub until: Position,
    pub is_delivered: bool,
    /// The webhook's last skip before it. A later one gives up all that a failed request stood for.
    pub skipped_at: Option<Micros>,
}

pub(super) struct Round<'a> {
    pub log: &'a LogTail,
    pub sender: &'a Sender,
    pub hook: &'a Webhook,
    pub progress: Progress,
    pub told: &'a Told,
    pub has_failed: bool,
    pub began: Instant,
    /// Whether there may be more to do at once.
    pub has_more: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Payload<'a, T> {
    #[serde(rename = "type")]
    pub kind: EventType,
    pub timestamp: Timestamp,
    /// For an event that a socket gets without being told whose it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recipient_ids: Option<&'a [UserId]>,
    pub data: T,
}

impl Round<'_> {
    pub(super) async fn deliver_events(&mut self) -> Result<()> {
        let mut pager = LogPager::for_webhooks();
        let mut entries = self.entries_after(self.progress.events, pager.limit).await?;
        let Some(end) = entries.last().map(|entry| entry.cursor) else { return Ok(()) };
        entries.retain(|entry| EventType::of(&entry.event).is_some_and(|kind| self.hook.wants(kind)));
        let wanted = entries.len();
        let page = pager.encode(&mut self.log.store.reader().await?, self.hook.tenant, entries).await?;

        let mut deleted = Vec::new();
        let mut checked_at = Instant::now();
        for Delivery { entry, frame } in &page {
            if checked_at.elapsed() > DELETIONS_EVERY {
                let conversations = distinct(page.iter().filter_map(|delivery| delivery.entry.event.conversation()));
                deleted = self.log.store.reader().await?.deleted_among(&conversations).await?;
                checked_at = Instant::now();
            }
            let is_deleted = entry.event.conversation().is_some_and(|id| deleted.contains(&id));
            let recipient_ids = match entry.event.audience() {
                Audience::Joiners(_, users) => Some(users),
                Audience::Member(_, user) | Audience::User(user) => Some(std::slice::from_ref(user)),
                Audience::Members(_) | Audience::Nobody => None,
            };
            let frame = match entry.event {
                Event::ReportCreated { report } => &self.report_frame(entry.cursor, report).await?,
                // Its conversation has been deleted.
                _ if is_deleted || frame.is_blank() => continue,
                _ => frame,
            };
            let data: &RawValue = serde_json::from_slice(frame.payload()).map_err(Error::internal)?;
            let payload = Payload {
                kind: EventType::of(&entry.event).unwrap_or_default(),
                timestamp: entry.at,
                recipient_ids,
                data,
            };
            if !self.post(Request { cursor: entry.cursor, member: None }, &payload).await? {
                return Ok(());
            }
        }
        if page.len() == wanted {
            self.progress.events = end;
        }
        self.has_more |= page.len() < wanted;
        Ok(())
    }

    /// No socket gets this one, so the log has no frame for it.
    async fn report_frame(&self, cursor: Cursor, id: ReportId) -> Result<Frame> {
        let report = self.log.store.reader().await?.report(self.hook.tenant, id).await?;
        Ok(Frame::json(&serde_json::json!({ "type": EventType::ReportCreated, "cursor": cursor, "report": report })))
    }

    /// If `cursor` has been pruned, it goes on with the oldest entry that is kept.
    pub(super) async fn entries_after(&mut self, cursor: Cursor, limit: usize) -> Result<Vec<Entry>> {
        let (oldest, has_lost) = match self.log.read(self.hook.tenant, cursor, limit).await? {
            Reading::Afresh { oldest, has_lost } => (oldest, has_lost),
            Reading::Entries(entries) => {
                self.has_more |= entries.len() == limit;
                return Ok(entries);
            }
        };
        if has_lost {
            tracing::warn!(webhook = %self.hook.id, "a webhook fell behind the log's pruning, and has lost events");
            self.progress.skipped_at = Some(Timestamp::now().into());
        }
        // After a restore, positions start over.
        self.told.clear();
        self.has_more = true;
        Ok(vec![oldest])
    }

    /// False if the round must end without this delivery. The id is the same at each attempt.
    pub(super) async fn post(&mut self, request: Request, payload: &Payload<'_, impl Serialize>) -> Result<bool> {
        if self.began.elapsed() > LONGEST_ROUND || self.log.stopping.is_cancelled() {
            self.has_more = true;
            return Ok(false);
        }
        let Request { cursor: Cursor { position, tag }, member } = request;
        let part = member.map(|joined_at| format!("_{:x}", Timestamp::from(joined_at).0)).unwrap_or_default();
        let id = format!("msg_{}_{:x}_{tag:x}{part}", self.hook.id.0.simple(), position.0);
        let body = serde_json::to_vec(payload).map_err(Error::internal)?;
        let result = self.sender.deliver(&self.hook.url, &self.hook.secret, &id, body).await;
        let progress = &mut self.progress;
        let now = Timestamp::now().into();
        let event = payload.kind.as_str();
        let Err(Failure { cause, answer }) = result else {
            METRICS.webhook_deliveries.inc();
            progress.pass(request);
            progress.delivered_at = Some(now);
            return Ok(true);
        };
        METRICS.webhook_failures.inc();
        (progress.failures, progress.stuck_at, self.has_failed) = (progress.failures + 1, Some(request), true);
        // Without the answer, which may quote a message.
        tracing::warn!(webhook = %self.hook.id, event, id, failures = progress.failures, "a webhook is failing: {cause}");
        (progress.last_error, progress.last_answer) = (Some((now, format!("{event} {id}: {cause}"))), answer);
        Ok(false)
    }
}
