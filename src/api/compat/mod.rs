//! Five existing inbox APIs, served over the same services as `/v1`. Each file only renames and reshapes.

mod assistant_sidebar;
mod client_messaging;
mod creator_inbox;
mod parameters;
mod platform_chat;
mod project_threads;

use super::{Routes, answer_memory, docs, observe::RequestId, problem};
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
        .merge(failing_as::<creator_inbox::CreatorFailure>(creator_inbox::routes()))
        .merge(failing_as::<assistant_sidebar::SidebarFailure>(assistant_sidebar::routes()))
        .merge(failing_as::<project_threads::ThreadsFailure>(project_threads::routes()))
        .merge(failing_as::<platform_chat::PlatformFailure>(platform_chat::routes()))
        .merge(failing_as::<client_messaging::ClientFailure>(client_messaging::routes()))
}

/// The request that failed.
struct Failed<'a> {
    method: Method,
    route: &'a str,
    request_id: &'a str,
}

/// One API's error body.
trait Failure: Serialize + ToSchema + 'static {
    /// Gives the status too.
    fn new(error: Error, request: &Failed) -> (u16, Self);
}

/// Gives every error of these routes the API's own shape, whichever layer raised it.
fn failing_as<F: Failure>(mut routes: Routes) -> Routes {
    docs::describe_failures::<F>(routes.get_openapi_mut(), "application/json");
    routes.route_layer(middleware::from_fn(answer_memory::count_answer)).route_layer(middleware::from_fn(reword::<F>))
}

async fn reword<F: Failure>(route: MatchedPath, RequestId(id): RequestId, request: Request, next: Next) -> Response {
    let failed = Failed { method: request.method().clone(), route: route.as_str(), request_id: &id };
    let mut response = next.run(request).await;
    if let Some(error) = response.extensions_mut().remove::<Error>() {
        let (status, body) = F::new(error, &failed);
        *response.status_mut() = StatusCode::from_u16(status).unwrap_or(response.status());
        problem::set_body(&mut response, "application/json", &body);
    }
    response
}

/// Admits a caller by their bearer token alone: only the assistant sidebar knows guests.
async fn token_holder(parts: &mut Parts, node: &Arc<Node>, budget: Budget) -> Result<Caller> {
    let credentials = Credentials::from_request_parts(parts, node).await?;
    node.admit(Credentials { device: Default::default(), ..credentials }, budget).await
}

struct TokenHolder(Caller);

impl FromRequestParts<Arc<Node>> for TokenHolder {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        let is_send = parts.method == Method::POST && parts.uri.path().ends_with("/messages");
        token_holder(parts, node, if is_send { Budget::Sends } else { Budget::Calls }).await.map(Self)
    }
}

#[derive(Serialize, ToSchema)]
struct Data<T> {
    data: T,
}

impl Data<[(); 0]> {
    /// The envelope of a list.
    const EMPTY: Self = Self { data: [] };
}

#[derive(Serialize, ToSchema)]
struct CodeAndMessage {
    code: &'static str,
    message: String,
}
