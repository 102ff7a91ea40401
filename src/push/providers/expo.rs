//! Sends pushes to React Native apps through Expo's service, which passes them on to Apple and Google.
//!
//! One request carries a batch of pushes, and Expo responds with a ticket for each. What Apple or Google made of a push
//! is in the ticket's receipt, which is fetched later. Requests are paced to stay within Expo's rate limit.

use super::{
    MAX_PAYLOAD_BYTES,
    response::{call_provider, failed_outcome, with_json},
};
use crate::{
    model::{ClientId, Error, Label, PushOutcome, PushVerdict, Result},
    outbound::{GuardedClient, RequestFailure},
    push::OutgoingPush,
    store::PUSH_LIFETIME,
};
use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::Duration;
use tokio::time::{Instant, sleep_until};

/// Expo takes this many pushes in one request.
pub const BATCH_SIZE: usize = 100;
/// Even with one whole batch on top of this rate, no second holds more than the 600 pushes that Expo allows.
const PUSHES_PER_SECOND: u32 = 490;
/// A request waits out a pause of up to this length. During a longer one, its pushes go back to the queue.
const MAX_PAUSE_TO_WAIT: Duration = Duration::from_secs(5);
/// Expo adds to the payload that it passes on, so this much is left free.
const MARGIN_BYTES: usize = 256;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Credentials {
    access_token: Option<Label>,
}

/// One tenant's client for Expo.
pub struct Expo {
    access_token: Option<Label>,
    base_url: String,
    client: GuardedClient,
    /// The rate limit lets the next request go at this time.
    next_request_at: Mutex<Instant>,
    /// Expo's `Retry-After` applies to the whole project, so no push is sent before this time.
    paused_until: Mutex<Instant>,
}

impl Expo {
    pub fn new(
        Credentials { access_token }: Credentials,
        endpoint: Option<String>,
        client: GuardedClient,
    ) -> Result<Self> {
        if let Some(token) = &access_token
            && (token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()))
        {
            return Err(Error::invalid("accessToken", "must be visible ASCII characters, or left out"));
        }

        let host = endpoint.as_deref().unwrap_or("https://exp.host");
        Ok(Self {
            access_token,
            base_url: format!("{host}/--/api/v2/push"),
            client,
            next_request_at: Mutex::new(Instant::now()),
            paused_until: Mutex::new(Instant::now()),
        })
    }

    /// Returns an outcome for each push, in the same order.
    pub async fn send(&self, pushes: &[OutgoingPush]) -> Vec<PushOutcome> {
        match self.send_batch(pushes).await {
            Ok(outcomes) => outcomes,
            // One token that is malformed or of another project makes Expo refuse the whole request.
            Err(outcome) if outcome.result == PushVerdict::Refused && pushes.len() > 1 => {
                self.send_singly(pushes).await
            }
            Err(outcome) => vec![outcome; pushes.len()],
        }
    }

    async fn send_singly(&self, pushes: &[OutgoingPush]) -> Vec<PushOutcome> {
        let results = join_all(pushes.chunks(1).map(|single| self.send_batch(single))).await;
        results.into_iter().flat_map(|result| result.unwrap_or_else(|outcome| vec![outcome])).collect()
    }

    /// Sends one request. Returns an outcome for each push, or as the error the outcome of the request as a whole.
    async fn send_batch(&self, pushes: &[OutgoingPush]) -> Result<Vec<PushOutcome>, PushOutcome> {
        self.wait_for_rate_limit(pushes.len() as u32).await?;
        let max_bytes = MAX_PAYLOAD_BYTES - MARGIN_BYTES;
        let messages =
            pushes.iter().map(|push| push.fit_payload(max_bytes, |body| build_message(push, body))).collect();
        let (overall, response) = self.call("send", &messages).await.map_err(failed_outcome)?;

        if overall.result == PushVerdict::Failed
            && let Some(pause) = overall.retry_after
        {
            *self.paused_until.lock() = Instant::now() + pause.min(PUSH_LIFETIME);
        }

        match response["data"].as_array() {
            Some(tickets) if tickets.len() == pushes.len() => {
                Ok(tickets.iter().map(|ticket| parse_outcome(ticket, PushVerdict::Failed)).collect())
            }
            // A success without a ticket for each push proves nothing, so the pushes are tried again.
            _ if overall.result == PushVerdict::Delivered => {
                Err(PushOutcome { result: PushVerdict::Failed, ..overall })
            }
            _ => Err(overall),
        }
    }

    /// Waits until `push_count` more pushes may be sent. Fails at once if Expo has asked for a long pause.
    async fn wait_for_rate_limit(&self, push_count: u32) -> Result<(), PushOutcome> {
        let paused_until = *self.paused_until.lock();
        if paused_until > Instant::now() + MAX_PAUSE_TO_WAIT {
            let failure = RequestFailure::from(String::from("Expo has asked for a pause"));
            let retry_after = Some(paused_until - Instant::now());
            return Err(PushOutcome { retry_after, ..failed_outcome(failure) });
        }

        let send_at = {
            let mut next_request_at = self.next_request_at.lock();
            let send_at = Instant::now().max(*next_request_at).max(paused_until);
            *next_request_at = send_at + Duration::from_secs(1) * push_count / PUSHES_PER_SECOND;
            send_at
        };
        sleep_until(send_at).await;
        Ok(())
    }

    /// Maps each ticket whose receipt is ready to the outcome of its push. The map is empty if the request fails.
    pub async fn receipts(&self, tickets: Vec<&str>) -> HashMap<String, PushOutcome> {
        let Ok((_, response)) = self.call("getReceipts", &json!({ "ids": tickets })).await else {
            return HashMap::default();
        };
        let Some(receipts) = response["data"].as_object() else { return HashMap::default() };
        receipts
            .iter()
            .map(|(ticket, receipt)| (ticket.clone(), parse_outcome(receipt, PushVerdict::Refused)))
            .collect()
    }

    async fn call(&self, path: &str, body: &Value) -> Result<(PushOutcome, Value), RequestFailure> {
        let mut request = self.client.post(&format!("{}/{path}", self.base_url))?;
        if let Some(token) = &self.access_token {
            request = request.bearer_auth(token);
        }
        call_provider(with_json(request, body)).await
    }
}

/// Reads a ticket or a receipt, which have the same form. They differ in the verdict `if_rate_limited`: a push can be
/// tried again after its ticket, but has left the queue by the time of its receipt.
fn parse_outcome(report: &Value, if_rate_limited: PushVerdict) -> PushOutcome {
    let result = match (report["status"].as_str(), report["details"]["error"].as_str()) {
        (Some("ok"), _) => PushVerdict::Delivered,
        (_, Some("DeviceNotRegistered")) => PushVerdict::Gone,
        (_, Some("MessageRateExceeded")) => if_rate_limited,
        _ => PushVerdict::Refused,
    };
    // The ticket's id will be stored, so it must keep to the same limits as an id that a client chooses.
    let ticket_id = report["id"].as_str().and_then(|id| id.parse::<ClientId>().ok());
    let ticket = ticket_id.map(|id| id.to_string());
    PushOutcome { result, status: Some(200), detail: report.to_string(), retry_after: None, ticket }
}

fn build_message(push: &OutgoingPush, body: &str) -> Value {
    let to = push.device.address.token();
    let badge = push.badge;
    let ttl = push.lifetime.as_secs();
    let key = push.collapse_key();
    let Some(notification) = &push.notification else {
        return json!({ "to": to, "badge": badge, "ttl": ttl, "collapseId": key, "data": { "badge": badge } });
    };
    json!({
        "to": to, "title": notification.title, "body": body, "badge": badge, "ttl": ttl,
        "collapseId": key, "tag": key, "sound": "default", "priority": "high",
        "data": { "conversationId": notification.conversation_id, "messageId": notification.message_id, "badge": badge },
    })
}
