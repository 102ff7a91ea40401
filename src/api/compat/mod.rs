//! The "compatible APIs" imitate the inbox routes of five other products, so that clients written for those products
//! work against Tidings unchanged.
//!
//! Each API has a file, which calls the same services as Tidings' own `/v1` API and only converts the JSON. This file
//! holds what they share, mainly the layer that writes each error in the format of the API that was called.

mod assistant_sidebar;
mod client_messaging;
mod creator_inbox;
mod parameters;
mod platform_chat;
mod project_threads;

use super::{Routes, answer_memory, docs, list::Envelope, observe::RequestId, problem};
use crate::{
    model::{Budget, Error, Result},
    service::node::{Caller, Credentials, Node},
};
use axum::{
    extract::{FromRequestParts, MatchedPath, Request},
    http::{Method, StatusCode, request::Parts},
    middleware::{self, Next},
    response::Response,
};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

pub fn routes() -> Routes {
    Routes::new()
        .merge(with_error_body::<creator_inbox::CreatorFailure>(creator_inbox::routes()))
        .merge(with_error_body::<assistant_sidebar::SidebarFailure>(assistant_sidebar::routes()))
        .merge(with_error_body::<project_threads::ThreadsFailure>(project_threads::routes()))
        .merge(with_error_body::<platform_chat::PlatformFailure>(platform_chat::routes()))
        .merge(with_error_body::<client_messaging::ClientFailure>(client_messaging::routes()))
}

/// What an error body may say about the request that failed.
struct FailedRequest<'a> {
    method: Method,
    /// The route's pattern, such as `/api/v1/messages/{id}`.
    route: &'a str,
    request_id: &'a str,
}

/// The JSON that one of the APIs answers an error with.
trait ErrorBody: Serialize + ToSchema + 'static {
    /// Returns the HTTP status and the body that this API has for `error`.
    fn from_error(error: Error, request: &FailedRequest) -> (u16, Self);
}

/// Gives every error of these routes the body `E`, whichever layer raised it.
fn with_error_body<E: ErrorBody>(mut routes: Routes) -> Routes {
    docs::describe_errors::<E>(routes.get_openapi_mut(), "application/json");
    // Reserving an answer's memory can fail too, so that layer goes inside the one that writes errors.
    routes
        .route_layer(middleware::from_fn(answer_memory::reserve_for_answer))
        .route_layer(middleware::from_fn(render_error::<E>))
}

/// Takes the `Error` that a failed response carries in its extensions, and writes it as the body `E`.
async fn render_error<E: ErrorBody>(
    route: MatchedPath,
    RequestId(id): RequestId,
    request: Request,
    next: Next,
) -> Response {
    let method = request.method().clone();
    let mut response = next.run(request).await;
    let Some(error) = response.extensions_mut().remove::<Error>() else { return response };

    let failed = FailedRequest { method, route: route.as_str(), request_id: &id };
    let (status, body) = E::from_error(error, &failed);
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(response.status());
    problem::set_body(&mut response, "application/json", &body);
    response
}

/// Authenticates a caller by their bearer token alone, and counts the call against `budget`. The headers that
/// identify a guest (a user without a token) are ignored, since only the assistant sidebar API allows guests.
async fn admit_by_token(parts: &mut Parts, node: &Arc<Node>, budget: Budget) -> Result<Caller> {
    let credentials = Credentials::from_request_parts(parts, node).await?;
    let without_guest = Credentials { device: Default::default(), ..credentials };
    node.admit(without_guest, budget).await
}

/// A caller who has shown a bearer token, and so is not a guest.
struct TokenCaller(Caller);

impl FromRequestParts<Arc<Node>> for TokenCaller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        let is_send = parts.method == Method::POST && parts.uri.path().ends_with("/messages");
        let budget = if is_send { Budget::Sends } else { Budget::Calls };
        admit_by_token(parts, node, budget).await.map(Self)
    }
}

// Three of the APIs wrap each answer in this.
#[derive(Serialize, ToSchema)]
struct Data<T> {
    data: T,
}

/// Returns the JSON that `Data` puts around a list, for an answer that is written item by item.
fn data_envelope() -> Envelope {
    Envelope { before_list: r#"{"data":"#, after_list: "}".into() }
}

// This is a part of two APIs' error bodies.
#[derive(Serialize, ToSchema)]
struct CodeAndMessage {
    code: &'static str,
    message: String,
}
