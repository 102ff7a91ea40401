//! Serves one endpoint, one request at a time. Each round starts from the progress in the database,
//! so a restart, a takeover and a restore all go on from the right place.

use super::Sender;
use crate::{
    hub::{Delivery, Hub},
    log::Pager,
    model::*,
    store::{CourierId, Store},
};
use serde::Serialize;
use serde_json::value::RawValue;
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// Even without news a round runs this often, for the messages whose delay has passed.
const ROUND_EVERY: Duration = Duration::from_secs(1);
/// A round ends and saves its progress after this long, which bounds what a crash makes it repeat.
const LONGEST_ROUND: Duration = Duration::from_secs(2);
const LONGEST_BACKOFF: Duration = Duration::from_secs(300);

pub struct Courier {
    pub id: CourierId,
    pub webhook: WebhookId,
    pub store: Store,
    pub hub: Arc<Hub>,
    pub sender: Arc<Sender>,
    pub stopping: CancellationToken,
}

/// One pass over what is due.
pub(super) struct Round<'a> {
    pub courier: &'a Courier,
    pub hook: &'a Webhook,
    pub progress: Progress,
    began: Instant,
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

impl Courier {
    /// Ends when the endpoint is deleted or taken over, or the node stops.
    pub async fn run(self) {
        while !self.stopping.is_cancelled() {
            let known = self.hub.cursor();
            let (failures, has_more) = match self.round().await {
                Ok(Some(outcome)) => outcome,
                Ok(None) => return,
                Err(_) => (1, false),
            };
            let resting = async {
                if failures > 0 {
                    let backoff = Duration::from_secs(1 << (failures - 1).min(16)).min(LONGEST_BACKOFF);
                    return sleep(backoff.mul_f64(rand::random_range(0.8..1.0))).await;
                }
                let began = Instant::now();
                while !has_more
                    && began.elapsed() < ROUND_EVERY
                    && (began.elapsed() < LOOK_EVERY || self.hub.cursor() == known)
                {
                    sleep(LOOK_EVERY).await;
                }
            };
            self.stopping.run_until_cancelled(resting).await;
        }
    }

    /// Gives the number of failures in a row if it ended with one, and whether more is due.
    async fn round(&self) -> Result<Option<(u32, bool)>> {
        let Some(hook) = self.store.reader().await?.leased_webhook(self.webhook, self.id).await? else {
            return Ok(None);
        };
        let mut round = Round {
            courier: self,
            hook: &hook,
            progress: hook.progress.clone(),
            began: Instant::now(),
            has_more: false,
        };
        let mut outcome = round.deliver_events().await;
        if outcome.is_ok() && !round.has_failed() && hook.wants(EventType::MessageUnread) {
            round.began = Instant::now();
            outcome = round.deliver_unread().await;
        }
        if round.progress != hook.progress {
            self.store.writer().await?.save_progress(&hook, &round.progress).await?;
        }
        outcome.map(|()| Some((if round.has_failed() { round.progress.failures } else { 0 }, round.has_more)))
    }
}

impl Round<'_> {
    async fn deliver_events(&mut self) -> Result<()> {
        let mut pager = Pager::default();
        let mut entries = self.entries_after(self.progress.events, pager.limit).await?;
        let Some(end) = entries.last().map(|entry| entry.cursor) else { return Ok(()) };
        entries.retain(|entry| EventType::of(&entry.event).is_some_and(|kind| self.hook.wants(kind)));
        let wanted = entries.len();
        let page = pager.encode(&mut self.courier.store.reader().await?, self.hook.tenant, entries).await?;

        for Delivery { entry, frame } in &page {
            let recipient_ids = match entry.event.audience() {
                Audience::Joiners(_, users) => Some(users),
                Audience::Member(_, user) | Audience::User(user) => Some(std::slice::from_ref(user)),
                Audience::Members(_) | Audience::Nobody => None,
            };
            let data: &RawValue = serde_json::from_slice(frame.payload()).map_err(Error::internal)?;
            let payload = Payload {
                kind: EventType::of(&entry.event).unwrap_or_default(),
                timestamp: entry.at,
                recipient_ids,
                data,
            };
            if !self.post(entry.cursor, "", &payload).await? {
                return Ok(());
            }
            self.progress.events = entry.cursor;
        }
        if page.len() == wanted {
            self.progress.events = end;
        }
        self.has_more |= page.len() < wanted;
        Ok(())
    }

    /// If `cursor` has been pruned, it goes on with the oldest entry that is kept.
    pub(super) async fn entries_after(&mut self, cursor: Cursor, limit: usize) -> Result<Vec<Entry>> {
        let (mut db, tenant) = (self.courier.store.reader().await?, self.hook.tenant);
        if let Some(entries) = db.entries_after(tenant, cursor, limit).await? {
            self.has_more |= entries.len() == limit;
            return Ok(entries);
        }
        let oldest = db.oldest_entry(tenant).await?;
        if oldest.cursor.position.0 != cursor.position.0 + 1 {
            tracing::warn!(webhook = %self.hook.id, "a webhook fell behind the log's pruning, and has lost events");
            self.progress.skipped_at = Some(Timestamp::now().into());
        }
        self.has_more = true;
        Ok(vec![oldest])
    }

    /// False if the round must end without this delivery. The id is the same at each attempt.
    pub(super) async fn post(
        &mut self,
        cursor: Cursor,
        part: &str,
        payload: &Payload<'_, impl Serialize>,
    ) -> Result<bool> {
        if self.began.elapsed() > LONGEST_ROUND || self.courier.stopping.is_cancelled() {
            self.has_more = true;
            return Ok(false);
        }
        let id = format!("msg_{}_{:x}_{:x}{part}", self.hook.id.0.simple(), cursor.position.0, cursor.tag);
        let body = serde_json::to_vec(payload).map_err(Error::internal)?;
        let result = self.courier.sender.post(&self.hook.url, &self.hook.secret, &id, body).await;
        let now = Timestamp::now().into();
        match result {
            Ok(()) => (self.progress.failures, self.progress.delivered_at) = (0, Some(now)),
            Err(cause) => {
                (self.progress.failures, self.progress.last_error) = (self.progress.failures + 1, Some((now, cause)))
            }
        }
        Ok(self.progress.failures == 0)
    }

    fn has_failed(&self) -> bool {
        self.progress.last_error != self.hook.progress.last_error
    }
}
