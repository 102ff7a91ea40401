//! Sends a request to a push service, and turns the HTTP response into a `PushOutcome`.
//!
//! The status codes mean much the same for every provider. Each provider then refines the outcome by its own errors.

use crate::{
    model::{Device, PushOutcome, PushVerdict, Result},
    outbound::{BoundedResponse, REQUEST_TIMEOUT, RequestFailure},
};
use reqwest::{
    RequestBuilder,
    header::{HeaderMap, RETRY_AFTER},
};
use serde_json::Value;
use std::time::{Duration, SystemTime};

/// This much of a provider's response is read.
const MAX_RESPONSE_BYTES: usize = 256 * 1024;
/// An outcome's `detail`, which is stored and shown to the backend, is cut to this length.
const MAX_DETAIL_BYTES: usize = 400;
/// More is kept until `redact` has run, since removing tokens and white space shortens the text.
const MAX_RAW_DETAIL_BYTES: usize = 10 * MAX_DETAIL_BYTES;
/// A shorter part of a device's token, such as `https:`, is not treated as a secret.
const MIN_SECRET_BYTES: usize = 16;

/// Sends a request to a provider. Returns the outcome by the status alone, and the body as JSON, or null if it is none.
pub async fn call_provider(request: RequestBuilder) -> Result<(PushOutcome, Value), RequestFailure> {
    let (outcome, body) = call(request, MAX_RESPONSE_BYTES).await?;
    Ok((outcome, serde_json::from_slice(&body).unwrap_or_default()))
}

/// Sends a request to a service that a user has named, and so reads very little of the response.
pub async fn call_untrusted(request: RequestBuilder) -> Result<PushOutcome, RequestFailure> {
    let (outcome, _) = call(request, MAX_DETAIL_BYTES).await?;
    Ok(outcome)
}

async fn call(request: RequestBuilder, max_bytes: usize) -> Result<(PushOutcome, Vec<u8>), RequestFailure> {
    let BoundedResponse { status, headers, body } = BoundedResponse::fetch(request, REQUEST_TIMEOUT, max_bytes).await?;
    let result = match status.as_u16() {
        200..300 => PushVerdict::Delivered,
        // These are tried again. 401 and 403 mean bad credentials, which may be mended.
        401 | 403 | 408 | 429 | 500.. => PushVerdict::Failed,
        _ => PushVerdict::Refused,
    };

    let text = String::from_utf8_lossy(&body[..body.len().min(MAX_RAW_DETAIL_BYTES)]).into_owned();
    let detail = if text.trim().is_empty() { status.canonical_reason().unwrap_or_default().into() } else { text };
    let retry_after = parse_retry_after(&headers);
    let outcome = PushOutcome { result, status: Some(status.as_u16()), detail, retry_after, ticket: None };
    Ok((outcome, body))
}

/// Reads the `Retry-After` header, which holds either seconds or a date.
fn parse_retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?;
    if let Ok(seconds) = text.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }
    let date = httpdate::parse_http_date(text).ok()?;
    date.duration_since(SystemTime::now()).ok()
}

pub fn with_json(request: RequestBuilder, body: &Value) -> RequestBuilder {
    request.header("content-type", "application/json").body(body.to_string())
}

/// Returns the outcome of a push that got no response. Such a push is tried again.
pub fn failed_outcome(failure: RequestFailure) -> PushOutcome {
    PushOutcome { result: PushVerdict::Failed, detail: failure.cause, ..PushOutcome::default() }
}

/// Makes an outcome's detail fit to show: short, on one line, and without the device's token, which some providers
/// quote in whole or in part.
pub fn redact(outcome: PushOutcome, device: &Device) -> PushOutcome {
    let token = device.address.token();
    let token_parts = token.split(['/', '?', '&', '=', '[', ']']);
    let mut detail = outcome.detail;
    for secret in std::iter::once(token).chain(token_parts) {
        if secret.len() >= MIN_SECRET_BYTES {
            detail = detail.replace(secret, "…");
        }
    }

    let words = detail.split(|letter: char| letter.is_whitespace() || letter.is_control());
    let mut line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    line.truncate(line.floor_char_boundary(MAX_DETAIL_BYTES));
    PushOutcome { detail: line, ..outcome }
}
