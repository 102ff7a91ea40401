//! Ties the memory that is counted for an answer to its bytes, so that it stays counted until they are written.

use crate::{
    model::{Error, Result},
    service::node::{AnswerLease, Turn, unanswered_write},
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

pub async fn count_answer(mut request: Request, next: Next) -> Result<Response> {
    let lease = AnswerLease::default();
    let is_read = request.method().is_safe();
    request.extensions_mut().insert(lease.clone());
    let response = next.run(request).await;

    let length = response.body().size_hint().exact().map(|length| length as usize);
    let turn = lease.settle(length).map_err(|refusal| if is_read { refusal } else { unanswered_write(&refusal) })?;
    if turn.is_empty() {
        return Ok(response);
    }
    let turn = Arc::new(turn);
    let hold = move |bytes| Bytes::from_owner(Counted { bytes, _turn: turn.clone() });
    let (head, body) = response.into_parts();
    let body = match length {
        Some(length) => Body::from(hold(axum::body::to_bytes(body, length).await.map_err(Error::internal)?)),
        None => Body::from_stream(body.into_data_stream().map_ok(hold)),
    };
    Ok(Response::from_parts(head, body))
}

/// hyper drops a body once it has queued the last chunk, and a chunk only once it has written it.
struct Counted {
    bytes: Bytes,
    _turn: Arc<Turn>,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
