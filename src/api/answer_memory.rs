//! The layer that keeps memory reserved for an HTTP answer until its last byte is written to the client.
//!
//! A node limits the memory of unsent answers with semaphores, where one permit stands for one byte. Each request gets
//! an `AnswerReservation`, in which the handler may leave permits. This layer attaches the permits to the answer's
//! bytes, so that they are released when the bytes are dropped.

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

/// Runs the handler and reserves memory for its answer. If too little is free, the answer is replaced by an error.
pub async fn reserve_for_answer(mut request: Request, next: Next) -> Result<Response> {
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
    let attach_permits = move |bytes| Bytes::from_owner(BytesWithPermits { bytes, _permits: permits.clone() });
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

/// A chunk of an answer, which holds the answer's permits. Holding them in the body would release them too early: hyper
/// drops a body as soon as its last chunk is queued, but drops a chunk only after writing it.
struct BytesWithPermits {
    bytes: Bytes,
    _permits: Arc<Permits>,
}

impl AsRef<[u8]> for BytesWithPermits {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
