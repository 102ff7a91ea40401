//! One round of a webhook's deliveries: it reads a page of the tenant's event log and posts each event that the webhook
//! wants, in order.
//!
//! A round ends at the first failed request, or when its time is up. It moves the webhook's progress only in memory,
//! and the dispatcher saves that afterwards.

use super::merged_unread::UnreadRequests;
use crate::{
    fanout::{Delivery, Frame},
    log::LogPager,
    metrics::METRICS,
    model::{
        Audience, Cursor, Entry, Error, Event, EventType, ReportId, Result, Timestamp, UserId, Webhook,
        WebhookProgress, WebhookRequest, distinct,
    },
    outbound::{GuardedClient, LogRead, LogTail, RequestFailure},
};
use serde::Serialize;
use serde_json::value::RawValue;
use std::time::Duration;
use tokio::time::Instant;

/// A round stops posting after this long and its progress is saved, which bounds what a crash makes it repeat.
const TIME_LIMIT: Duration = Duration::from_secs(2);
/// A page holds text while a slow endpoint works through it, so the round asks this often what has been deleted since.
const DELETION_CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The state of one round.
pub(super) struct DeliveryRound<'a> {
    pub log: &'a LogTail,
    client: &'a GuardedClient,
    pub webhook: &'a Webhook,
    /// This starts as a copy of the webhook's stored progress, and moves with each request.
    pub progress: WebhookProgress,
    pub unread_requests: &'a UnreadRequests,
    /// `TIME_LIMIT` counts from this moment.
    began: Instant,
    /// Whether the endpoint has failed a request in this round.
    pub has_failed: bool,
    /// Whether work may be left, so that the next round should begin at once.
    pub has_more: bool,
}

/// The JSON body of a webhook request.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Payload<'a, T> {
    #[serde(rename = "type")]
    pub kind: EventType,
    pub timestamp: Timestamp,
    /// This lists the recipients of an event for particular users, since `data` need not say whose event it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recipient_ids: Option<&'a [UserId]>,
    pub data: T,
}

impl<'a> DeliveryRound<'a> {
    pub fn new(
        log: &'a LogTail,
        client: &'a GuardedClient,
        webhook: &'a Webhook,
        unread_requests: &'a UnreadRequests,
    ) -> Self {
        Self {
            log,
            client,
            webhook,
            progress: webhook.progress.clone(),
            unread_requests,
            began: Instant::now(),
            has_failed: false,
            has_more: false,
        }
    }

    /// Posts the logged events, and then the `message.unread` events. An endpoint's failure is no error: it sets
    /// `has_failed`.
    pub async fn deliver(&mut self) -> Result<()> {
        self.deliver_logged_events().await?;

        if !self.has_failed && self.webhook.wants(EventType::MessageUnread) {
            // These get a time limit of their own, so that a backlog of logged events cannot starve them.
            self.began = Instant::now();
            self.deliver_unread().await?;
        }

        if !self.has_failed {
            // A request that failed earlier may no longer be due, because its message has been read.
            self.progress.failures = 0;
            self.progress.stuck_at = None;
        }
        Ok(())
    }

    async fn deliver_logged_events(&mut self) -> Result<()> {
        let mut pager = LogPager::for_webhooks();
        let mut entries = self.entries_after(self.progress.events, pager.limit).await?;
        let Some(end) = entries.last().map(|entry| entry.cursor) else { return Ok(()) };
        entries.retain(|entry| EventType::of(&entry.event).is_some_and(|kind| self.webhook.wants(kind)));
        let wanted_count = entries.len();
        let page = pager.encode(&mut self.log.store.reader().await?, self.webhook.tenant, entries).await?;

        let mut deleted = Vec::new();
        let mut checked_at = Instant::now();
        for Delivery { entry, frame, .. } in &page {
            if checked_at.elapsed() > DELETION_CHECK_INTERVAL {
                let conversations = distinct(page.iter().filter_map(|delivery| delivery.entry.event.conversation()));
                deleted = self.log.store.reader().await?.deleted_among(&conversations).await?;
                checked_at = Instant::now();
            }

            // A frame is blank if its conversation was already deleted when the page was encoded.
            let is_deleted = frame.is_blank() || entry.event.conversation().is_some_and(|id| deleted.contains(&id));
            let frame = match entry.event {
                Event::ReportCreated { report } => &self.report_frame(entry.cursor, report).await?,
                _ if is_deleted => continue,
                _ => frame,
            };
            if !self.post_event(entry, frame).await? {
                return Ok(());
            }
        }

        // The pager may stop short of the entries that it was given, to bound the page's size.
        if page.len() == wanted_count {
            self.progress.events = end;
        }
        self.has_more |= page.len() < wanted_count;
        Ok(())
    }

    /// Posts a logged event. Its `data` is the frame: the same JSON that a socket gets.
    async fn post_event(&mut self, entry: &Entry, frame: &Frame) -> Result<bool> {
        let recipient_ids = match entry.event.audience() {
            Audience::Joiners(_, users) => Some(users),
            Audience::Member(_, user) | Audience::User(user) => Some(std::slice::from_ref(user)),
            Audience::Members(_) | Audience::Nobody => None,
        };
        let kind = EventType::of(&entry.event).unwrap_or_default();
        let data: &RawValue = serde_json::from_slice(frame.payload()).map_err(Error::internal)?;
        let payload = Payload { kind, timestamp: entry.at, recipient_ids, data };
        self.post(WebhookRequest { cursor: entry.cursor, member: None }, &payload).await
    }

    /// Builds the frame of `report.created`. No socket gets that event, so the pager has no frame for it.
    async fn report_frame(&self, cursor: Cursor, id: ReportId) -> Result<Frame> {
        let report = self.log.store.reader().await?.report(self.webhook.tenant, id).await?;
        Ok(Frame::json(&serde_json::json!({ "type": EventType::ReportCreated, "cursor": cursor, "report": report })))
    }

    /// Reads the log after `cursor`. If the log no longer holds that place, it returns the oldest entry that is kept.
    pub async fn entries_after(&mut self, cursor: Cursor, limit: usize) -> Result<Vec<Entry>> {
        match self.log.read(self.webhook.tenant, cursor, limit).await? {
            LogRead::Entries(entries) => {
                self.has_more |= entries.len() == limit;
                Ok(entries)
            }
            LogRead::CursorGone { oldest, has_gap } => {
                if has_gap {
                    tracing::warn!(webhook = %self.webhook.id, "a webhook fell behind the log's pruning, and has lost events");
                    self.progress.skipped_at = Some(Timestamp::now().into());
                }
                // After a restore the log's positions are given out again, so the remembered ones would mislead.
                self.unread_requests.clear();
                self.has_more = true;
                Ok(vec![oldest])
            }
        }
    }

    /// Sends one request and records the result in the progress. Returns false if the round must end without this
    /// delivery, because the endpoint failed, the time is up or the node is stopping.
    pub async fn post(&mut self, request: WebhookRequest, payload: &Payload<'_, impl Serialize>) -> Result<bool> {
        if self.began.elapsed() > TIME_LIMIT || self.log.stopping.is_cancelled() {
            self.has_more = true;
            return Ok(false);
        }

        let id = self.request_id(request);
        let body = serde_json::to_vec(payload).map_err(Error::internal)?;
        if let Err(failure) = self.client.deliver(&self.webhook.url, &self.webhook.secret, &id, body).await {
            self.record_failure(request, payload.kind, &id, failure);
            return Ok(false);
        }

        METRICS.webhook_deliveries.inc();
        self.progress.advance_past(request);
        self.progress.delivered_at = Some(Timestamp::now().into());
        Ok(true)
    }

    /// Returns the `webhook-id` header. It is the same at each attempt, so that the endpoint can drop repeats.
    fn request_id(&self, request: WebhookRequest) -> String {
        let Cursor { position, tag } = request.cursor;
        let member_suffix = match request.member {
            Some(joined_at) => format!("_{:x}", Timestamp::from(joined_at).0),
            None => String::new(),
        };
        format!("msg_{}_{:x}_{tag:x}{member_suffix}", self.webhook.id.0.simple(), position.0)
    }

    fn record_failure(&mut self, request: WebhookRequest, kind: EventType, id: &str, failure: RequestFailure) {
        let cause = failure.cause;
        let event = kind.as_str();
        METRICS.webhook_failures.inc();
        self.has_failed = true;

        let progress = &mut self.progress;
        progress.failures += 1;
        progress.stuck_at = Some(request);
        progress.last_error = Some((Timestamp::now().into(), format!("{event} {id}: {cause}")));
        progress.last_answer = failure.answer;

        // The endpoint's response is not logged, because it may quote a message.
        tracing::warn!(webhook = %self.webhook.id, event, id, failures = progress.failures, "a webhook is failing: {cause}");
    }
}
