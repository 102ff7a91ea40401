//! The routes that mark messages read or unread, and give a caller's unread counts.
//!
//! Each member has two places in a conversation: a receipt, which others see, and a private marker, from which their
//! unread messages are counted.

use crate::{
    api::extract::{JsonBody, Path},
    crypto::hash_parts,
    model::{ConversationId, Cursor, ReadState, Result, Seq, Unread},
    service::{chat::unread, node::Caller},
};
use axum::{
    Json,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// So many bytes of the hash go into an ETag. They make 24 characters of base64.
const ETAG_BYTES: usize = 18;

#[derive(Deserialize, ToSchema)]
pub struct ReadUpTo {
    /// The last message by default, and at most.
    seq: Option<Seq>,
}

#[derive(Deserialize, ToSchema)]
pub struct UnreadFrom {
    /// The first message to be unread again.
    #[schema(value_type = i64, minimum = 1)]
    seq: Seq,
}

#[derive(Serialize, ToSchema)]
struct UnreadAtCursor {
    #[serde(flatten)]
    unread: Unread,
    cursor: Cursor,
}

/// Mark messages read
///
/// It moves the public receipt and the private marker, and never back.
#[utoipa::path(post, path = "/v1/conversations/{id}/read", tag = "Unread", params(("id" = ConversationId, Path)),
    request_body = Option<ReadUpTo>, responses((status = 200, description = "The new counts", body = ReadState)))]
pub async fn mark_read(caller: Caller, path: Path, JsonBody(up_to): JsonBody<ReadUpTo>) -> Result<Json<ReadState>> {
    let (state, _read_at) = unread::mark_read(&caller, path.get("id")?, up_to.seq).await?;
    Ok(Json(state))
}

/// Mark messages unread
///
/// It moves only the private marker: others still see the receipt.
#[utoipa::path(post, path = "/v1/conversations/{id}/unread", tag = "Unread", params(("id" = ConversationId, Path)),
    request_body = UnreadFrom, responses((status = 200, description = "The new counts", body = ReadState)))]
pub async fn mark_unread(caller: Caller, path: Path, JsonBody(from): JsonBody<UnreadFrom>) -> Result<Json<ReadState>> {
    unread::mark_unread(&caller, path.get("id")?, from.seq).await.map(Json)
}

/// Get the unread counts
#[utoipa::path(get, path = "/v1/unread", tag = "Unread",
    params(("If-None-Match" = Option<String>, Header, nullable = false, description = "The ETag of an earlier answer")),
    responses((status = 200, description = "The counts", body = UnreadAtCursor), (status = 304, description = "They are the same")))]
pub async fn get_unread(caller: Caller, headers: HeaderMap) -> Result<Response> {
    let (unread, cursor) = unread::counts(&caller).await?;
    let etag = etag_of(&unread);

    // The ETag is weak, because the cursor moves while the counts stay the same.
    let response_headers =
        [(header::ETAG, format!("W/\"{etag}\"")), (header::CACHE_CONTROL, "private, no-cache".into())];
    if client_has_etag(&headers, &etag) {
        return Ok((StatusCode::NOT_MODIFIED, response_headers).into_response());
    }
    Ok((response_headers, Json(UnreadAtCursor { unread, cursor })).into_response())
}

/// Says whether the request's `If-None-Match` lists `etag`, or is `*`.
fn client_has_etag(headers: &HeaderMap, etag: &str) -> bool {
    let lists = headers.get_all(header::IF_NONE_MATCH).iter().filter_map(|value| value.to_str().ok());
    let mut entries = lists.flat_map(|list| list.split(','));
    entries.any(|entry| entry.trim() == "*" || entry.contains(etag))
}

/// Returns a hash that depends on the counts alone, and not on their order.
fn etag_of(unread: &Unread) -> String {
    let mut parts: Vec<_> = unread
        .conversations
        .iter()
        .map(|counts| format!("{} {} {}", counts.conversation_id, counts.count, counts.mentions))
        .collect();
    parts.sort_unstable();
    parts.push(format!("{} {}", unread.total, unread.truncated));

    let hash = hash_parts(parts.iter().map(String::as_str));
    URL_SAFE_NO_PAD.encode(&hash[..ETAG_BYTES])
}
