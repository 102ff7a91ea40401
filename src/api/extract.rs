//! The extractors through which handlers read a request's body, query and path.
//!
//! They replace axum's own extractors, whose errors are plain text. These fail with the crate's `Error`, which has a
//! stable code and names the bad field.

use crate::{
    json,
    model::{Code, Error, ProjectId, Result, limits},
};
use axum::{
    body::BodyDataStream,
    extract::{FromRequest, FromRequestParts, RawPathParams, Request},
    http::{HeaderMap, header::CONTENT_LENGTH, request::Parts},
};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};
use serde::de::{DeserializeOwned, value::StrDeserializer};
use std::{
    fmt::Display,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};
use tokio::time::{Instant, Sleep, sleep, timeout};

/// How long a `RawBody` may take to arrive in all, and how long a `StreamedBody` may pause between two chunks.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A body parsed as JSON, whatever content type it claims.
pub struct JsonBody<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        let RawBody(bytes) = RawBody::from_request(request, state).await?;
        json::parse(&bytes).map(Self)
    }
}

/// The bytes of a whole body, which is within the size limit for requests.
pub struct RawBody(pub Vec<u8>);

impl<S: Sync> FromRequest<S> for RawBody {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        match timeout(BODY_TIMEOUT, read_body(request)).await {
            Ok(bytes) => bytes.map(Self),
            Err(_elapsed) => Err(Code::Unreadable.because("the request's body did not arrive in time")),
        }
    }
}

async fn read_body(request: Request) -> Result<Vec<u8>> {
    check_body_size(declared_size(request.headers()).unwrap_or(0))?;

    let mut chunks = StreamedBody::from_request(request, &()).await?;
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.try_next().await? {
        check_body_size(bytes.len() + chunk.len())?;
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

fn check_body_size(size: usize) -> Result<()> {
    if size > limits::REQUEST_BYTES {
        return Err(Error::too_large("request", limits::REQUEST_BYTES));
    }
    Ok(())
}

/// Returns the `Content-Length`, if the request has a valid one.
pub fn declared_size(headers: &HeaderMap) -> Option<usize> {
    headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// A body's chunks as they arrive. It has no size limit, so whoever reads it must set one.
pub struct StreamedBody {
    chunks: BodyDataStream,
    /// Fires once the client has sent nothing for `BODY_TIMEOUT`.
    idle_timer: Pin<Box<Sleep>>,
}

impl<S: Sync> FromRequest<S> for StreamedBody {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        Ok(Self { chunks: request.into_body().into_data_stream(), idle_timer: Box::pin(sleep(BODY_TIMEOUT)) })
    }
}

impl Stream for StreamedBody {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        if let Poll::Ready(next) = self.chunks.poll_next_unpin(context) {
            self.idle_timer.as_mut().reset(Instant::now() + BODY_TIMEOUT);
            let cut_short = |_| Code::Unreadable.because("the request's body was cut short");
            return Poll::Ready(next.map(|chunk| chunk.map_err(cut_short)));
        }

        // No chunk is ready. Keep waiting for one, unless the client has been silent for too long.
        match self.idle_timer.as_mut().poll(context) {
            Poll::Pending => Poll::Pending,
            Poll::Ready(()) => Poll::Ready(Some(Err(Code::Unreadable.because("the request's body stopped coming")))),
        }
    }
}

/// The parsed query string. A parameter without a value counts as absent, since forms send empty fields that way.
pub struct Query<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = without_empty_values(parts.uri.query().unwrap_or_default());
        let deserializer = serde_urlencoded::Deserializer::new(form_urlencoded::parse(query.as_bytes()));
        match serde_path_to_error::deserialize(deserializer) {
            Ok(parsed) => Ok(Self(parsed)),
            Err(error) => Err(json::invalid(&error.path().to_string(), error.inner())),
        }
    }
}

fn without_empty_values(query: &str) -> String {
    let has_value = |pair: &&str| pair.split_once('=').is_some_and(|(_, value)| !value.is_empty());
    let pairs: Vec<_> = query.split('&').filter(has_value).collect();
    pairs.join("&")
}

/// The parameters in the route's path, which a handler parses by name.
///
/// It holds `None` if the path is not UTF-8. That error is left for `get`, which can put the parameter's name in it.
pub struct Path(Option<RawPathParams>);

impl Path {
    /// Parses the parameter that the route writes as `{name}`. If the route has no such parameter, which is a mistake
    /// in the handler, an empty text is parsed instead.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let Some(parameters) = &self.0 else { return Err(invalid_path(name, "the path is not UTF-8")) };
        let value = parameters.iter().find(|(key, _)| *key == name).map_or("", |(_, value)| value);
        let deserializer = StrDeserializer::<serde::de::value::Error>::new(value);
        T::deserialize(deserializer).map_err(|cause| invalid_path(name, cause))
    }

    /// Parses a project's id. It is a number, and `get` only reads types that are written as strings.
    pub fn project_id(&self, name: &str) -> Result<ProjectId> {
        let text: String = self.get(name)?;
        match text.parse() {
            Ok(id) if id > 0 => Ok(ProjectId(id)),
            _ => Err(Error::invalid(name, "must be a positive integer")),
        }
    }
}

fn invalid_path(name: &str, cause: impl Display) -> Error {
    Code::InvalidPath.because(json::invalid(name, cause).detail)
}

impl<S: Send + Sync> FromRequestParts<S> for Path {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let parameters = RawPathParams::from_request_parts(parts, state).await;
        Ok(Self(parameters.ok()))
    }
}
