//! Writes the JSON answers that hold a list, for which the service has already reserved memory.
//!
//! The first `BUFFERED_JSON` bytes are written at once, and the rest in chunks as the client reads them, so the JSON of
//! a large list is never in memory all at once.
//!
//! Dropping items from a page that is too large is not an option. Clients of the APIs in `compat` would think that a
//! short page is the last one. And a client that asks for the page around one message might not get that message.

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

/// Each chunk after the first is filled with whole items until it has at least this many bytes.
const CHUNK_BYTES: usize = 64 * 1024;

/// The JSON text around an answer's list. With an array between them, the two parts must make a valid document.
pub struct Envelope {
    pub before_list: &'static str,
    pub after_list: String,
}

/// Answers with one page of a `/v1` list, in the same JSON that `Page` itself serialises to.
pub async fn page<T: Serialize + Send + 'static>(page: Page<T>) -> Result<Response> {
    let Page { items, next_page_token, cursor } = page;
    let next_page_token = serde_json::to_string(&next_page_token).map_err(Error::internal)?;
    let cursor = serde_json::to_string(&cursor).map_err(Error::internal)?;
    let envelope = Envelope {
        before_list: r#"{"items":"#,
        after_list: format!(r#","nextPageToken":{next_page_token},"cursor":{cursor}}}"#),
    };
    within(envelope, items).await
}

/// Answers with `items` as an array inside `envelope`.
pub async fn within<T: Serialize + Send + 'static>(envelope: Envelope, items: Vec<T>) -> Result<Response> {
    let items = stream::iter(items.into_iter().map(Ok));
    streamed_within(envelope, items).await
}

/// Answers like `within`, with items that are still to be read. An error after the first bytes are sent breaks the
/// connection.
pub async fn streamed_within<T: Serialize + 'static>(
    envelope: Envelope,
    items: impl Stream<Item = Result<T>> + Send + 'static,
) -> Result<Response> {
    let Envelope { before_list, after_list } = envelope;
    let mut writer = ListWriter { items: items.boxed(), needs_comma: false, ending: Some(format!("]{after_list}")) };

    let mut first_chunk = format!("{before_list}[").into_bytes();
    writer.fill(&mut first_chunk, BUFFERED_JSON).await?;
    first_chunk.shrink_to_fit();

    let body = if writer.is_finished() {
        Body::from(first_chunk)
    } else {
        let later_chunks = stream::try_unfold(writer, ListWriter::next_chunk);
        Body::from_stream(stream::iter([Ok(first_chunk)]).chain(later_chunks))
    };
    Ok(([(CONTENT_TYPE, "application/json")], body).into_response())
}

/// Writes the part of an answer that follows the list's opening bracket.
struct ListWriter<T> {
    items: BoxStream<'static, Result<T>>,
    needs_comma: bool,
    /// The text that follows the last item. It is `None` once it has been written.
    ending: Option<String>,
}

impl<T: Serialize> ListWriter<T> {
    fn is_finished(&self) -> bool {
        self.ending.is_none()
    }

    /// Writes whole items until `json` has at least `length` bytes, or the answer is complete.
    async fn fill(&mut self, json: &mut Vec<u8>, length: usize) -> Result<()> {
        while json.len() < length {
            let Some(item) = self.items.try_next().await? else {
                let ending = self.ending.take().unwrap_or_default();
                json.extend_from_slice(ending.as_bytes());
                break;
            };

            if self.needs_comma {
                json.push(b',');
            }
            serde_json::to_writer(&mut *json, &item).map_err(Error::internal)?;
            self.needs_comma = true;
        }
        Ok(())
    }

    /// Returns the next chunk together with the writer, as `try_unfold` wants them, or `None` after the last.
    async fn next_chunk(mut self) -> Result<Option<(Vec<u8>, Self)>> {
        if self.is_finished() {
            return Ok(None);
        }
        let mut chunk = Vec::new();
        self.fill(&mut chunk, CHUNK_BYTES).await?;
        Ok(Some((chunk, self)))
    }
}
