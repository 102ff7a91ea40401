//! Extractors whose refusals are problems that name the field.

use crate::json;
use crate::model::{Code, Error, Result, limits};
use axum::{
    body::BodyDataStream,
    extract::{FromRequest, FromRequestParts, RawPathParams, Request},
    http::{HeaderMap, header::CONTENT_LENGTH, request::Parts},
};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};
use serde::de::{DeserializeOwned, value::StrDeserializer};
use std::{
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};
use tokio::time::{Instant, Sleep};

use crate::model::ProjectId;

const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A JSON body, whatever content type it claims.
pub struct Input<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Input<T> {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        json::parse(&RawInput::from_request(request, state).await?.0).map(Self)
    }
}

/// A body within the size limit.
pub struct RawInput(pub Vec<u8>);

impl<S: Sync> FromRequest<S> for RawInput {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let reading = tokio::time::timeout(BODY_TIMEOUT, read_body(request)).await;
        reading.map_err(|_| Code::Unreadable.because("the request's body did not arrive in time"))?.map(Self)
    }
}

async fn read_body(request: Request) -> Result<Vec<u8>> {
    let fits = |size| {
        if size > limits::REQUEST_BYTES { Err(Error::too_large("request", limits::REQUEST_BYTES)) } else { Ok(()) }
    };
    fits(declared_size(request.headers()).unwrap_or(0))?;
    let mut chunks = Streamed::from_request(request, &()).await?;
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.try_next().await? {
        fits(bytes.len() + chunk.len())?;
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

pub fn declared_size(headers: &HeaderMap) -> Option<usize> {
    headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// A body as it arrives. Its reader sets the limit.
pub struct Streamed(BodyDataStream, Pin<Box<Sleep>>);

impl<S: Sync> FromRequest<S> for Streamed {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        Ok(Self(request.into_body().into_data_stream(), Box::pin(tokio::time::sleep(BODY_TIMEOUT))))
    }
}

impl Stream for Streamed {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        let Self(chunks, silence) = &mut *self;
        if let Poll::Ready(chunk) = chunks.poll_next_unpin(context) {
            silence.as_mut().reset(Instant::now() + BODY_TIMEOUT);

            return Poll::Ready(
                chunk.map(|chunk| chunk.map_err(|_| Code::Unreadable.because("the request's body was cut short"))),
            );
        }
        silence
            .as_mut()
            .poll(context)
            .map(|()| Some(Err(Code::Unreadable.because("the request's body stopped coming"))))
    }
}

/// The query string. A parameter without a value counts as absent, as forms send it.
pub struct Query<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let has_value = |pair: &&str| pair.split_once('=').is_some_and(|(_, value)| !value.is_empty());
        let query = parts.uri.query().unwrap_or_default().split('&').filter(has_value).collect::<Vec<_>>().join("&");
        let pairs = serde_urlencoded::Deserializer::new(form_urlencoded::parse(query.as_bytes()));
        serde_path_to_error::deserialize(pairs)
            .map(Self)
            .map_err(|error| json::invalid(&error.path().to_string(), error.inner()))
    }
}

/// The route's parameters, by name.
pub struct Path(Option<RawPathParams>);

impl Path {
    pub fn project(&self, name: &str) -> Result<ProjectId> {
        let id = self.get::<String>(name)?.parse().ok().filter(|&id| id > 0);
        id.map(ProjectId).ok_or_else(|| Error::invalid(name, "must be a positive integer"))
    }
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let refuse = |cause: &dyn std::fmt::Display| Code::InvalidPath.because(json::invalid(name, cause).detail);
        let parameters = self.0.as_ref().ok_or_else(|| refuse(&"the path is not UTF-8"))?;
        let value = parameters.iter().find_map(|(key, value)| (key == name).then_some(value)).unwrap_or_default();
        T::deserialize(StrDeserializer::<serde::de::value::Error>::new(value)).map_err(|cause| refuse(&cause))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Path {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        Ok(Self(RawPathParams::from_request_parts(parts, state).await.ok()))
    }
}
