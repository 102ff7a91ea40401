//! Messages whose text comes piece by piece.

use super::messages::as_own;
use crate::{
    model::{Message, MessageId, Piece, Result, StreamState},
    rules::{AppendText, StopStream},
    service::node::Caller,
};

pub async fn append(caller: &Caller, id: MessageId, piece: Piece) -> Result<StreamState> {
    caller.run(AppendText { id, piece }).await
}

/// Queues the piece at once, so a socket's pieces take effect in the order of its frames.
pub fn append_then(
    caller: &Caller,
    id: MessageId,
    piece: Piece,
    reply: impl FnOnce(Result<StreamState>) + Send + 'static,
) {
    if let Err(refusal) = caller.check_admitted() {
        return reply(Err(refusal));
    }
    caller.run_then(AppendText { id, piece }, reply);
}

pub async fn stop(caller: &Caller, id: MessageId) -> Result<Message> {
    as_own(caller, caller.run(StopStream(id)).await?).await
}
