//! Makes one request to a webhook's endpoint, and records in the progress how it went.

use super::{round::DeliveryRound, slots::Slot};
use crate::{
    metrics::METRICS,
    model::{Cursor, Entry, Error, EventType, Micros, Result, Timestamp, UserId, WebhookLane, WebhookRequest},
    outbound::RequestFailure,
};
use serde::Serialize;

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

/// An entry of the log whose requests are being made.
pub(super) struct Posting<'a> {
    pub entry: &'a Entry,
    pub lane: WebhookLane,
    /// For `message.unread`, this is when the last member joined who is dealt with.
    pub member: Option<Micros>,
    /// The lane may make this many more requests before it is deferred, or any number if this is `None`.
    pub allowance: Option<&'a mut usize>,
}

/// Says what became of an entry's requests.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    /// Each has been delivered, or is no longer called for.
    Done,
    /// One has failed or there are too many, so the rest are left to the entry's deferred lane.
    Deferred,
    /// The round ended first, and they are still owed.
    Interrupted,
}

impl Posting<'_> {
    /// Takes `count` requests out of the allowance. Returns false if they do not fit.
    pub fn spend(&mut self, count: usize) -> bool {
        let Some(allowance) = &mut self.allowance else { return true };
        let Some(rest) = allowance.checked_sub(count) else { return false };
        **allowance = rest;
        true
    }
}

impl DeliveryRound<'_> {
    /// Leaves an entry's remaining requests to its lane, which is deferred from now on if it was not before.
    pub(super) fn defer(&self, posting: &Posting) -> Outcome {
        self.progress.send_modify(|progress| {
            let is_new = progress.defer(posting.lane, posting.entry.cursor.position, posting.member);
            if is_new {
                // If the round is ending, the next one finds the lane in the saved progress.
                let _ = self.newly_deferred.send(posting.lane);
            }
        });
        Outcome::Deferred
    }

    /// Waits until the lane may make a request. Returns `None` if the round ends first.
    pub(super) async fn wait_for_slot(&self, lane: WebhookLane) -> Option<Slot<'_>> {
        let slot = self.ending.run_until_cancelled(self.slots.acquire(lane, &self.progress)).await?;
        slot.filter(|_| !self.ending.is_cancelled())
    }

    /// Sends one request. `member` names whom a `message.unread` is about. The slot is freed only once a failure has
    /// been recorded, since that may keep the next request from being made.
    pub(super) async fn post(
        &self,
        _slot: Slot<'_>,
        posting: &Posting<'_>,
        member: Option<Micros>,
        payload: &Payload<'_, impl Serialize>,
    ) -> Result<Outcome> {
        let request = WebhookRequest { cursor: posting.entry.cursor, member };
        let id = self.request_id(request);
        let body = serde_json::to_vec(payload).map_err(Error::internal)?;

        let sent = self.leased.client.deliver(&self.webhook.url, &self.webhook.secret, &id, body).await;
        let Err(RequestFailure { cause, answer }) = sent else {
            METRICS.webhook_deliveries.inc();
            self.progress.send_modify(|progress| progress.delivered_at = Some(Timestamp::now().into()));
            return Ok(Outcome::Done);
        };

        let event = payload.kind.as_str();
        let error = format!("{event} {id}: {cause}");
        self.defer(posting);
        self.progress.send_modify(|progress| progress.record_failure(posting.lane, request, error, answer));

        METRICS.webhook_failures.inc();
        let failures = self.progress.borrow().failures();
        // The endpoint's response is not logged, because it may quote a message.
        tracing::warn!(webhook = %self.webhook.id, event, id, failures, "a webhook is failing: {cause}");
        Ok(Outcome::Deferred)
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
}
