//! Expo's service, which passes pushes on to Apple and Google.

use super::{
    PAYLOAD_BYTES,
    response::{ask, failed, with_json},
};
use crate::{
    model::{ClientId, Error, Label, PushOutcome, PushVerdict, Result},
    outbound::{Failure, Sender},
    push::Parcel,
};
use foldhash::HashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::Duration;
use tokio::time::{Instant, sleep_until};

pub const BATCH: usize = 100;
/// With one whole batch on top, no second holds more than Expo's 600.
const PER_SECOND: u32 = 490;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Expo adds to the payload that it passes on.
const MARGIN_BYTES: usize = 256;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Credentials {
    access_token: Option<Label>,
}

pub struct Expo {
    access_token: Option<Label>,
    url: String,
    sender: Sender,
    /// When the next request may go.
    free_at: Mutex<Instant>,
    /// Expo's `Retry-After` is for the whole project.
    paused_until: Mutex<Instant>,
}

impl Expo {
    pub fn new(Credentials { access_token }: Credentials, endpoint: Option<String>, sender: Sender) -> Result<Self> {
        if access_token
            .as_ref()
            .is_some_and(|token| token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()))
        {
            return Err(Error::invalid("accessToken", "must be visible ASCII characters, or left out"));
        }
        let url = format!("{}/--/api/v2/push", endpoint.as_deref().unwrap_or("https://exp.host"));
        Ok(Self { access_token, url, sender, free_at: Instant::now().into(), paused_until: Instant::now().into() })
    }

    pub async fn send(&self, parcels: &[Parcel]) -> Vec<PushOutcome> {
        match self.send_together(parcels).await {
            // One token that is malformed or of another project fails the whole request.
            Err(whole) if whole.result == PushVerdict::Refused && parcels.len() > 1 => {
                let alone = join_all(parcels.chunks(1).map(|one| self.send_together(one))).await;
                alone.into_iter().flat_map(|outcome| outcome.unwrap_or_else(|whole| vec![whole])).collect()
            }
            outcomes => outcomes.unwrap_or_else(|whole| vec![whole; parcels.len()]),
        }
    }

    async fn send_together(&self, parcels: &[Parcel]) -> Result<Vec<PushOutcome>, PushOutcome> {
        self.await_turn(parcels.len() as u32).await?;
        let messages = parcels.iter().map(|parcel| parcel.fit(PAYLOAD_BYTES - MARGIN_BYTES, |body| form(parcel, body)));
        let (whole, answer) = self.ask("send", &messages.collect()).await.map_err(failed)?;
        if let Some(pause) = whole.retry_after.filter(|_| whole.result == PushVerdict::Failed) {
            *self.paused_until.lock() = Instant::now() + pause.min(crate::store::PUSH_LIFETIME);
        }
        match answer["data"].as_array().filter(|tickets| tickets.len() == parcels.len()) {
            Some(tickets) => Ok(tickets.iter().map(|ticket| outcome(ticket, PushVerdict::Failed)).collect()),
            None if whole.result == PushVerdict::Delivered => Err(PushOutcome { result: PushVerdict::Failed, ..whole }),
            None => Err(whole),
        }
    }

    async fn await_turn(&self, pushes: u32) -> Result<(), PushOutcome> {
        let paused_until = *self.paused_until.lock();
        if paused_until > Instant::now() + LONGEST_PAUSE {
            let retry_after = Some(paused_until - Instant::now());
            return Err(PushOutcome { retry_after, ..failed(String::from("Expo has asked for a pause").into()) });
        }
        let turn = {
            let mut free_at = self.free_at.lock();
            let turn = Instant::now().max(*free_at).max(paused_until);
            *free_at = turn + Duration::from_secs(1) * pushes / PER_SECOND;
            turn
        };
        sleep_until(turn).await;
        Ok(())
    }

    /// By their tickets.
    pub async fn receipts(&self, tickets: Vec<&str>) -> HashMap<String, PushOutcome> {
        let answer = self.ask("getReceipts", &json!({ "ids": tickets })).await.map(|(_, it)| it).unwrap_or_default();
        let receipts = answer["data"].as_object().into_iter().flatten();
        receipts.map(|(ticket, receipt)| (ticket.clone(), outcome(receipt, PushVerdict::Refused))).collect()
    }

    async fn ask(&self, path: &str, body: &Value) -> Result<(PushOutcome, Value), Failure> {
        let request = self.sender.post(&format!("{}/{path}", self.url))?;
        ask(with_json(self.access_token.iter().fold(request, |request, token| request.bearer_auth(token)), body)).await
    }
}

/// Of a ticket or a receipt.
fn outcome(ticket: &Value, if_too_fast: PushVerdict) -> PushOutcome {
    let result = match (ticket["status"].as_str(), ticket["details"]["error"].as_str()) {
        (Some("ok"), _) => PushVerdict::Delivered,
        (_, Some("DeviceNotRegistered")) => PushVerdict::Gone,
        (_, Some("MessageRateExceeded")) => if_too_fast,
        _ => PushVerdict::Refused,
    };
    let id = ticket["id"].as_str().and_then(|id| id.parse::<ClientId>().ok()).map(|id| id.to_string());
    PushOutcome { result, status: Some(200), detail: ticket.to_string(), retry_after: None, ticket: id }
}

fn form(parcel: &Parcel, body: &str) -> Value {
    let to = parcel.device.address.token();
    let badge = parcel.badge;
    let ttl = parcel.lifetime.as_secs();
    let key = parcel.collapse_key();
    let Some(notice) = &parcel.notice else {
        return json!({ "to": to, "badge": badge, "ttl": ttl, "collapseId": key, "data": { "badge": badge } });
    };
    json!({
        "to": to, "title": notice.title, "body": body, "badge": badge, "ttl": ttl,
        "collapseId": key, "tag": key, "sound": "default", "priority": "high",
        "data": { "conversationId": notice.conversation_id, "messageId": notice.message_id, "badge": badge },
    })
}
