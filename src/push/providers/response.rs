//! What all providers' answers have in common.

use crate::{
    model::{Device, PushOutcome, PushVerdict, Result},
    outbound::{Answer, Failure, TIMEOUT},
};
use reqwest::{RequestBuilder, header::RETRY_AFTER};
use serde_json::Value;
use std::time::{Duration, SystemTime};

const ANSWER_BYTES: usize = 256 * 1024;
const DETAIL_BYTES: usize = 400;

/// The outcome by the status alone, and the answer's JSON, or null. 401 and 403 mean credentials, which may be mended.
pub async fn ask(request: RequestBuilder) -> Result<(PushOutcome, Value), Failure> {
    let (outcome, body) = ask_for(request, ANSWER_BYTES).await?;
    Ok((outcome, serde_json::from_slice(&body).unwrap_or_default()))
}

/// For a service that a user has named.
pub async fn ask_stranger(request: RequestBuilder) -> Result<PushOutcome, Failure> {
    Ok(ask_for(request, DETAIL_BYTES).await?.0)
}

async fn ask_for(request: RequestBuilder, most_bytes: usize) -> Result<(PushOutcome, Vec<u8>), Failure> {
    let Answer { status, headers, body } = Answer::to(request, TIMEOUT, most_bytes).await?;
    let result = match status.as_u16() {
        200..300 => PushVerdict::Delivered,
        401 | 403 | 408 | 429 | 500.. => PushVerdict::Failed,
        _ => PushVerdict::Refused,
    };
    let retry_after = headers.get(RETRY_AFTER).and_then(|value| value.to_str().ok()).and_then(|text| {
        let by_date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
        text.trim().parse().ok().map(Duration::from_secs).or_else(by_date)
    });
    let words = String::from_utf8_lossy(&body[..body.len().min(10 * DETAIL_BYTES)]).into_owned();
    let detail = if words.trim().is_empty() { status.canonical_reason().unwrap_or_default().into() } else { words };
    Ok((PushOutcome { result, status: Some(status.as_u16()), detail, retry_after, ticket: None }, body))
}

pub fn with_json(request: RequestBuilder, body: &Value) -> RequestBuilder {
    request.header("content-type", "application/json").body(body.to_string())
}

pub fn failed(failure: Failure) -> PushOutcome {
    PushOutcome { result: PushVerdict::Failed, detail: failure.cause, ..PushOutcome::default() }
}

/// Short, on one line, and without the token, which some providers quote.
pub fn shown(outcome: PushOutcome, device: &Device) -> PushOutcome {
    let token = device.address.token();
    let secrets =
        [token].into_iter().chain(token.split(['/', '?', '&', '=', '[', ']'])).filter(|part| part.len() >= 16);
    let detail = secrets.fold(outcome.detail, |detail, secret| detail.replace(secret, "…"));
    let words = detail.split(|letter: char| letter.is_whitespace() || letter.is_control());
    let mut detail = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    detail.truncate(detail.floor_char_boundary(DETAIL_BYTES));
    PushOutcome { detail, ..outcome }
}
