//! Turns an `Error` into an HTTP response, in two steps.
//!
//! A handler's error first becomes a response with a status and no body, and travels in that response's extensions. An
//! outer layer, which knows the request's id, then writes the body as an RFC 9457 "problem". The APIs in `compat`,
//! which imitate other products, write error bodies of their own instead.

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
    // An example is "projectId: must be a positive integer".
    detail: &'a str,
    code: &'a str,
    request_id: &'a str,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (_, status) = self.code.name_and_status();
        let mut response = StatusCode::from_u16(status).unwrap_or_default().into_response();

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

/// Writes the problem as the body of a response that still carries an error, and leaves any other as it is.
pub fn render(response: &mut Response, request_id: &str) {
    let Some(error) = response.extensions_mut().remove::<Error>() else { return };
    let (code, status) = error.code.name_and_status();
    let title = response.status().canonical_reason().unwrap_or_default();
    let problem = Problem { status, title, detail: &error.detail, code, request_id };
    set_body(response, CONTENT_TYPE, &problem);
}

/// Replaces the response's body with `body` as JSON.
pub fn set_body(response: &mut Response, content_type: &'static str, body: &impl Serialize) {
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().remove(header::CONTENT_LENGTH);
    *response.body_mut() = Body::from(serde_json::to_vec(body).unwrap_or_default());
}
