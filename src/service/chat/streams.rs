//! Messages whose text comes piece by piece.

use super::messages::as_own;
use crate::{
    model::{Actor, Message, MessageId, Piece, Result, StreamState, unless_deleted},
    rules::{AppendText, FinishStream, StopStream},
    service::node::{Caller, Node},
};
use futures_util::future::join_all;

const FINISHED_AT_ONCE: usize = 500;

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

/// Ends the streams whose writers have vanished. Any number of nodes may do so at once.
pub(in crate::service) async fn finish_abandoned(node: &Node) -> Result<()> {
    let timeout = node.config.stream_timeout;
    let abandoned = node.store.watcher().await?.quiet_streams(timeout, FINISHED_AT_ONCE).await?;
    let mut finishing = Vec::new();
    for (tenant, id) in abandoned {
        finishing.push(node.tenant(&tenant).await?.run(Actor::Backend, FinishStream { id, timeout }));
    }
    join_all(finishing).await.into_iter().try_for_each(unless_deleted)
}
