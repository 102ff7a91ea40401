//! Answers that hold a list whose memory the service has reserved. A large one is written as the client takes it.
//!
//! No page is cut short by its bytes. Clients of the compatible APIs take a short page for the last one, and a page
//! around a message could lose that message.

use crate::{
    model::{Error, Result},
    service::{chat::Page, node::BUFFERED_JSON},
};
use axum::{
    body::Body,
    http::header::CONTENT_TYPE,
    response::{IntoResponse, Response},
};
use futures_util::{Stream, StreamExt, TryStreamExt, stream, stream::BoxStream};
use serde::Serialize;

const CHUNK_BYTES: usize = 64 * 1024;

pub async fn page<T: Serialize + Send + 'static>(mut page: Page<T>) -> Result<Response> {
    let items = std::mem::take(&mut page.items);
    within(page, items).await
}

/// Answers with `envelope`, whose first array must be empty and gets the items.
pub async fn within<T: Serialize + Send + 'static>(envelope: impl Serialize, items: Vec<T>) -> Result<Response> {
    streamed_within(envelope, stream::iter(items.into_iter().map(Ok))).await
}

/// The same for items that are still to be read. An error after the first bytes are sent breaks the connection.
pub async fn streamed_within<T: Serialize + 'static>(
    envelope: impl Serialize,
    items: impl Stream<Item = Result<T>> + Send + 'static,
) -> Result<Response> {
    let envelope = serde_json::to_string(&envelope).map_err(Error::internal)?;
    let (before, after) = envelope.split_once("[]").ok_or_else(|| Error::internal("an envelope has no empty list"))?;
    let mut writer = ListWriter { items: items.boxed(), is_first: true, end: Some(format!("]{after}")) };

    let mut start = format!("{before}[").into_bytes();
    writer.fill(&mut start, BUFFERED_JSON).await?;
    start.shrink_to_fit();
    let body = if writer.end.is_none() {
        Body::from(start)
    } else {
        Body::from_stream(stream::iter([Ok(start)]).chain(stream::try_unfold(writer, ListWriter::next_chunk)))
    };
    Ok(([(CONTENT_TYPE, "application/json")], body).into_response())
}

struct ListWriter<T> {
    items: BoxStream<'static, Result<T>>,
    is_first: bool,
    /// What follows the last item, until it has been written.
    end: Option<String>,
}

impl<T: Serialize> ListWriter<T> {
    /// Writes whole items until `json` has `length` bytes, or the answer is complete.
    async fn fill(&mut self, json: &mut Vec<u8>, length: usize) -> Result<()> {
        while json.len() < length {
            let Some(item) = self.items.try_next().await? else {
                json.extend(self.end.take().unwrap_or_default().into_bytes());
                break;
            };
            if !std::mem::take(&mut self.is_first) {
                json.push(b',');
            }
            serde_json::to_writer(&mut *json, &item).map_err(Error::internal)?;
        }
        Ok(())
    }

    async fn next_chunk(mut self) -> Result<Option<(Vec<u8>, Self)>> {
        if self.end.is_none() {
            return Ok(None);
        }
        let mut chunk = Vec::new();
        self.fill(&mut chunk, CHUNK_BYTES).await?;
        Ok(Some((chunk, self)))
    }
}
