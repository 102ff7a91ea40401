//! Errors over HTTP. A handler's error travels in the response's extensions until a layer gives it a body.

use crate::model::{Code, Error};
use axum::{
    body::Body,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use utoipa::ToSchema;

pub const CONTENT_TYPE: &str = "application/problem+json";

/// An error, as in RFC 9457.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Problem<'a> {
    status: u16,
    title: &'a str,
    /// The field and the cause.
    detail: &'a str,
    code: &'a str,
    request_id: &'a str,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut response = StatusCode::from_u16(self.code.public().1).unwrap_or_default().into_response();
        if let Some(seconds) = self.code.retry_after() {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        if self.code == Code::Unauthenticated {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response.extensions_mut().insert(self);
        response
    }
}

pub fn render(response: &mut Response, request_id: &str) {
    let Some(error) = response.extensions_mut().remove::<Error>() else { return };
    let (code, status) = error.code.public();
    let title = response.status().canonical_reason().unwrap_or_default();
    set_body(response, CONTENT_TYPE, &Problem { status, title, detail: &error.detail, code, request_id });
}

pub fn set_body(response: &mut Response, content_type: &'static str, body: &impl Serialize) {
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().remove(header::CONTENT_LENGTH);
    *response.body_mut() = Body::from(serde_json::to_vec(body).unwrap_or_default());
}
