//! Reads and discards ("drains") the unread rest of a request's body, such as an upload that was refused early.
//!
//! Otherwise the connection would close while the client is still sending. The client might then never see the error,
//! and a proxy would think that the node is down.

use axum::body::{Body, BodyDataStream, HttpBody};
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};
use tokio::time::{sleep, timeout};

/// How long draining one body may take in all.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(30);
/// How long draining waits for the next chunk.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(5);
/// Draining waits this long, so that the error is sent first. If a client has sent `Expect: 100-continue`, reading any
/// earlier would invite it to send the body.
const DRAIN_DELAY: Duration = Duration::from_millis(20);

/// Wraps `body` so that, if it is dropped before its end, a background task reads up to `max_bytes` more of it.
pub fn on_drop(body: Body, max_bytes: usize) -> Body {
    if body.is_end_stream() {
        return body;
    }
    Body::from_stream(DrainOnDrop { unread: Some(body.into_data_stream()), max_bytes })
}

struct DrainOnDrop {
    /// The rest of the body. It is `None` once the end has been read, which leaves nothing to drain.
    unread: Option<BodyDataStream>,
    max_bytes: usize,
}

impl Stream for DrainOnDrop {
    type Item = Result<Bytes, axum::Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        let Some(unread) = &mut self.unread else { return Poll::Ready(None) };
        let chunk = ready!(unread.poll_next_unpin(context));
        if chunk.is_none() {
            self.unread = None;
        }
        Poll::Ready(chunk)
    }
}

impl Drop for DrainOnDrop {
    fn drop(&mut self) {
        let Some(unread) = self.unread.take() else { return };
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        runtime.spawn(timeout(DRAIN_TIMEOUT, drain(unread, self.max_bytes)));
    }
}

async fn drain(mut unread: BodyDataStream, max_bytes: usize) {
    sleep(DRAIN_DELAY).await;

    let mut bytes_left = max_bytes;
    while bytes_left > 0 {
        // Draining stops at a timeout, at an error, and at the end of the body.
        let Ok(Some(Ok(chunk))) = timeout(CHUNK_TIMEOUT, unread.next()).await else { return };
        bytes_left = bytes_left.saturating_sub(chunk.len());
    }
}
