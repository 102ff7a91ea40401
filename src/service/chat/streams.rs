//! Appends to and stops streamed messages, whose text comes piece by piece, as an assistant's answer does.

use super::messages::with_my_reactions;
use crate::{
    model::{Message, MessageId, Piece, Result, StreamState},
    rules::{AppendText, StopStream},
    service::node::Caller,
};

pub async fn append(caller: &Caller, id: MessageId, piece: Piece) -> Result<StreamState> {
    caller.run(AppendText { id, piece }).await
}

/// Appends a piece from a socket, and calls `reply` with the outcome. It queues the piece at once, so a socket's pieces
/// take effect in the order of its frames.
pub fn append_then(
    caller: &Caller,
    id: MessageId,
    piece: Piece,
    reply: impl FnOnce(Result<StreamState>) + Send + 'static,
) {
    if let Err(refusal) = caller.check_admitted() {
        reply(Err(refusal));
        return;
    }
    caller.run_then(AppendText { id, piece }, reply);
}

pub async fn stop(caller: &Caller, id: MessageId) -> Result<Message> {
    let message = caller.run(StopStream(id)).await?;
    with_my_reactions(caller, message).await
}
