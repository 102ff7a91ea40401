use crate::{
    api::extract::{Input, Path},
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
pub async fn mark_read(caller: Caller, path: Path, Input(up_to): Input<ReadUpTo>) -> Result<Json<ReadState>> {
    unread::mark_read(&caller, path.get("id")?, up_to.seq).await.map(|(state, _)| Json(state))
}

/// Mark messages unread
///
/// It moves only the private marker: others still see the receipt.
#[utoipa::path(post, path = "/v1/conversations/{id}/unread", tag = "Unread", params(("id" = ConversationId, Path)),
    request_body = UnreadFrom, responses((status = 200, description = "The new counts", body = ReadState)))]
pub async fn mark_unread(caller: Caller, path: Path, Input(from): Input<UnreadFrom>) -> Result<Json<ReadState>> {
    unread::mark_unread(&caller, path.get("id")?, from.seq).await.map(Json)
}

/// Get the unread counts
#[utoipa::path(get, path = "/v1/unread", tag = "Unread",
    params(("If-None-Match" = Option<String>, Header, nullable = false, description = "The ETag of an earlier answer")),
    responses((status = 200, description = "The counts", body = UnreadAtCursor), (status = 304, description = "They are the same")))]
pub async fn get_unread(caller: Caller, headers: HeaderMap) -> Result<Response> {
    let (unread, cursor) = unread::counts(&caller).await?;
    let tag = entity_tag(&unread);
    let known = headers.get_all(header::IF_NONE_MATCH).iter().filter_map(|value| value.to_str().ok());
    let is_same = known.flat_map(|list| list.split(',')).any(|known| known.trim() == "*" || known.contains(&tag));
    // Weak, because the cursor moves while the counts stay the same.
    let headers = [(header::ETAG, format!("W/\"{tag}\"")), (header::CACHE_CONTROL, "private, no-cache".into())];
    if is_same {
        return Ok((StatusCode::NOT_MODIFIED, headers).into_response());
    }
    Ok((headers, Json(UnreadAtCursor { unread, cursor })).into_response())
}

/// Depends on the counts alone, and not on their order.
fn entity_tag(unread: &Unread) -> String {
    let mut parts: Vec<_> =
        unread.conversations.iter().map(|it| format!("{} {} {}", it.conversation_id, it.count, it.mentions)).collect();
    parts.sort_unstable();
    parts.push(format!("{} {}", unread.total, unread.truncated));
    URL_SAFE_NO_PAD.encode(&hash_parts(parts.iter().map(String::as_str))[..18])
}
