//! The layer that keeps an answer's memory counted until its last byte is written to the client.
//!
//! A node limits the memory of unsent answers with semaphores. Each request gets an `AnswerLease`, in which the service
//! leaves the permits that it has reserved. This layer ties the permits to the answer's bytes, so that they are given
//! back when those are dropped.

use crate::{
    model::{Error, Result},
    service::node::{AnswerReservation, Permits, unanswered_write},
};
use axum::{
    body::{Body, HttpBody},
    extract::Request,
    middleware::Next,
    response::Response,
};
use bytes::Bytes;
use futures_util::TryStreamExt;
use std::sync::Arc;

/// Runs the handler and counts its answer's memory. An answer that does not fit is replaced by an error.
pub async fn count_answer(mut request: Request, next: Next) -> Result<Response> {
    let reservation = AnswerReservation::default();
    let is_read = request.method().is_safe();
    request.extensions_mut().insert(reservation.clone());
    let response = next.run(request).await;

    // A streamed answer has no known length.
    let length = response.body().size_hint().exact().map(|length| length as usize);
    let permits = match reservation.settle(length) {
        Ok(permits) => permits,
        Err(refusal) if is_read => return Err(refusal),
        // The write has been made, so the error must not say that the call was refused.
        Err(refusal) => return Err(unanswered_write(&refusal)),
    };
    if permits.is_empty() {
        return Ok(response);
    }

    let permits = Arc::new(permits);
    let attach_permits = move |bytes| Bytes::from_owner(CountedBytes { bytes, _permits: permits.clone() });
    let (parts, body) = response.into_parts();
    let body = match length {
        Some(length) => {
            let bytes = axum::body::to_bytes(body, length).await.map_err(Error::internal)?;
            Body::from(attach_permits(bytes))
        }
        None => Body::from_stream(body.into_data_stream().map_ok(attach_permits)),
    };
    Ok(Response::from_parts(parts, body))
}

/// A chunk of an answer that keeps the answer's permits. The body could not keep them: hyper drops a body once it has
/// queued the last chunk, but a chunk only once it has written it.
struct CountedBytes {
    bytes: Bytes,
    _permits: Arc<Permits>,
}

impl AsRef<[u8]> for CountedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
