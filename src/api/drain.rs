//! A client that is cut off while it still sends may never see the refusal, and a proxy then takes the node for
//! dead. So whatever a handler leaves of a body is read and dropped, whichever layer refused the request.

use axum::body::{Body, BodyDataStream, HttpBody};
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};
use tokio::time::{sleep, timeout};

const LONGEST_DRAIN: Duration = Duration::from_secs(30);
const LONGEST_SILENCE: Duration = Duration::from_secs(5);
/// Lets the refusal go out first. Reading would tell a client that sent `Expect: 100-continue` to go ahead.
const HEAD_START: Duration = Duration::from_millis(20);

struct Draining {
    rest: Option<BodyDataStream>,
    most_bytes: usize,
}

/// Up to `most_bytes` of what is left when the result is dropped are still read.
pub fn draining(body: Body, most_bytes: usize) -> Body {
    if body.is_end_stream() {
        body
    } else {
        Body::from_stream(Draining { rest: Some(body.into_data_stream()), most_bytes })
    }
}

impl Stream for Draining {
    type Item = Result<Bytes, axum::Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let chunk = ready!(rest.poll_next_unpin(context));
        self.rest.take_if(|_| chunk.is_none());
        Poll::Ready(chunk)
    }
}

impl Drop for Draining {
    fn drop(&mut self) {
        let (Some(mut rest), Ok(runtime)) = (self.rest.take(), tokio::runtime::Handle::try_current()) else { return };
        let mut room = self.most_bytes;
        runtime.spawn(timeout(LONGEST_DRAIN, async move {
            sleep(HEAD_START).await;
            while room > 0
                && let Ok(Some(Ok(chunk))) = timeout(LONGEST_SILENCE, rest.next()).await
            {
                room = room.saturating_sub(chunk.len());
            }
        }));
    }
}
