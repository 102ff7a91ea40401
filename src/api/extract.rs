//! Extractors whose refusals are problems that name the field.

use super::json;
use crate::model::{Code, Error, Result, limits};
use axum::{
    extract::{FromRequest, FromRequestParts, RawPathParams, Request},
    http::request::Parts,
};
use futures_util::StreamExt;
use serde::de::{DeserializeOwned, value::StrDeserializer};
use std::time::Duration;

const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// A client that is cut off while it still sends may never see the refusal, so this much of an excess is read.
const DISCARDED_BYTES: usize = 16 * limits::REQUEST_BYTES;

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
    let (mut chunks, mut bytes, mut length) = (request.into_body().into_data_stream(), Vec::new(), 0);
    while let Some(chunk) = chunks.next().await.filter(|_| length < DISCARDED_BYTES) {
        let chunk = chunk.map_err(|_| Code::Unreadable.because("the request's body was cut short"))?;
        length += chunk.len();
        if length <= limits::REQUEST_BYTES {
            bytes.extend_from_slice(&chunk);
        }
    }
    if length > limits::REQUEST_BYTES { Err(Error::too_large("request", limits::REQUEST_BYTES)) } else { Ok(bytes) }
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
