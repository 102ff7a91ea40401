//! The routes for streamed messages, whose text arrives piece by piece, as an assistant's answer does. Such a message
//! is first sent like any other, with `streaming` set.

use crate::{
    api::extract::{JsonBody, Path},
    model::{Message, MessageId, Piece, Result, StreamState},
    service::{chat::streams, node::Caller},
};
use axum::Json;

/// Append to a streamed message
///
/// A repeated piece changes nothing, and a gap is 409 `OFFSET_MISMATCH`.
#[utoipa::path(post, path = "/v1/messages/{id}/append", tag = "Messages", params(("id" = MessageId, Path)),
    request_body = Piece, responses((status = 200, description = "The piece is stored", body = StreamState)))]
pub async fn append_text(caller: Caller, path: Path, JsonBody(piece): JsonBody<Piece>) -> Result<Json<StreamState>> {
    streams::append(&caller, path.get("id")?, piece).await.map(Json)
}

/// Stop a streamed message
///
/// For its sender, the other party of a direct conversation, and admins. It ends with its text so far, and the writer's
/// next piece is 409 `STREAM_STOPPED`.
#[utoipa::path(post, path = "/v1/messages/{id}/stop", tag = "Messages", params(("id" = MessageId, Path)),
    responses((status = 200, description = "The message", body = Message)))]
pub async fn stop_stream(caller: Caller, path: Path) -> Result<Json<Message>> {
    streams::stop(&caller, path.get("id")?).await.map(Json)
}
