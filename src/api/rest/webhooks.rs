//! The routes with which an app's backend manages its webhooks, the URLs to which Tidings posts the tenant's events.
//!
//! Each answer shows a webhook's settings together with how its deliveries are going.

use super::{PageParams, PageQuery};
use crate::{
    api::extract::{JsonBody, Path, Query},
    model::{EventType, Link, NewWebhook, Result, Timestamp, Webhook, WebhookId, WebhookPatch, named::named_enum},
    service::{
        admin::webhooks::{self, WebhookStatus},
        chat::Page,
        node::{Caller, Node},
    },
};
use axum::{Json, extract::State, http::StatusCode};
use serde::Serialize;
use std::sync::Arc;
use utoipa::ToSchema;

named_enum!(WebhookState { Healthy = "healthy", Failing = "failing" });

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Webhook)]
pub struct ShownWebhook {
    id: WebhookId,
    url: Link,
    /// Null for all logged events.
    events: Option<Vec<EventType>>,
    unread_delay: i64,
    merge_unread: bool,
    /// How many requests may be under way at once.
    concurrency: i64,
    /// Shown once, on creation.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
    created_at: Timestamp,
    state: WebhookState,
    /// Failed attempts in a row, in the conversation that has the most.
    failures: u32,
    /// Events of the tenant, wanted or not, from the first that it still owes.
    behind: i64,
    /// How long the oldest event that it owes has been due; 0 if it owes none.
    lag_seconds: i64,
    last_delivered_at: Option<Timestamp>,
    /// The event, its `webhook-id`, the cause, and how the answer began.
    last_error: Option<String>,
    last_error_at: Option<Timestamp>,
    /// When it last lost events, by a skip or by falling behind the log's pruning.
    skipped_at: Option<Timestamp>,
}

/// Builds the answer that describes a webhook, without its secret.
fn to_response(WebhookStatus { hook, behind, lag }: WebhookStatus) -> ShownWebhook {
    let Webhook { id, url, events, unread_delay, merge_unread, concurrency, created_at, progress, .. } = hook;

    let failures = progress.failures();
    let (last_error_at, cause) = progress.last_error.unzip();
    let answer = progress.last_answer;
    let last_error = cause.map(|cause| if answer.is_empty() { cause } else { format!("{cause}: {answer}") });

    ShownWebhook {
        id,
        url,
        events: Some(events).filter(|events| !events.is_empty()),
        unread_delay,
        merge_unread,
        concurrency: concurrency as i64,
        secret: None,
        created_at,
        state: if failures == 0 { WebhookState::Healthy } else { WebhookState::Failing },
        failures,
        behind,
        lag_seconds: lag.as_secs() as i64,
        last_delivered_at: progress.delivered_at.map(Into::into),
        last_error,
        last_error_at: last_error_at.map(Into::into),
        skipped_at: progress.skipped_at.map(Into::into),
    }
}

/// Create a webhook
///
/// For the backend. It gets the events from now on, signed as Standard Webhooks describes.
#[utoipa::path(post, path = "/v1/webhooks", tag = "Webhooks", request_body = NewWebhook,
    responses((status = 201, description = "Created, with its secret", body = ShownWebhook)))]
pub async fn create_webhook(
    State(node): State<Arc<Node>>,
    caller: Caller,
    JsonBody(new): JsonBody<NewWebhook>,
) -> Result<(StatusCode, Json<ShownWebhook>)> {
    let status = webhooks::create(&node, &caller, new).await?;
    let secret = status.hook.secret.clone();
    let webhook = ShownWebhook { secret: Some(secret), ..to_response(status) };
    Ok((StatusCode::CREATED, Json(webhook)))
}

/// List the webhooks
///
/// For the backend.
#[utoipa::path(get, path = "/v1/webhooks", tag = "Webhooks", params(PageParams<100>),
    responses((status = 200, description = "A page", body = Page<ShownWebhook>)))]
pub async fn list_webhooks(caller: Caller, Query(paging): Query<PageQuery>) -> Result<Json<Page<ShownWebhook>>> {
    let Page { items, next_page_token, cursor } = webhooks::list(&caller, paging.into()).await?;
    let items = items.into_iter().map(to_response).collect();
    Ok(Json(Page { items, next_page_token, cursor }))
}

/// Get a webhook's state
///
/// For the backend.
#[utoipa::path(get, path = "/v1/webhooks/{id}", tag = "Webhooks", params(("id" = WebhookId, Path)),
    responses((status = 200, description = "The webhook", body = ShownWebhook)))]
pub async fn get_webhook(caller: Caller, path: Path) -> Result<Json<ShownWebhook>> {
    let status = webhooks::get(&caller, path.get("id")?).await?;
    Ok(Json(to_response(status)))
}

/// Change a webhook
///
/// For the backend. It keeps its secret and the events that it has yet to get, and tries again at once.
#[utoipa::path(patch, path = "/v1/webhooks/{id}", tag = "Webhooks", params(("id" = WebhookId, Path)),
    request_body = Option<WebhookPatch>, responses((status = 200, description = "The webhook", body = ShownWebhook)))]
pub async fn update_webhook(
    State(node): State<Arc<Node>>,
    caller: Caller,
    path: Path,
    JsonBody(patch): JsonBody<WebhookPatch>,
) -> Result<Json<ShownWebhook>> {
    let status = webhooks::update(&node, &caller, path.get("id")?, patch).await?;
    Ok(Json(to_response(status)))
}

/// Skip the event that a webhook fails on
///
/// For the backend. Of several failing requests it skips the oldest. A healthy webhook skips nothing.
#[utoipa::path(post, path = "/v1/webhooks/{id}/skip", tag = "Webhooks", params(("id" = WebhookId, Path)),
    responses((status = 200, description = "The webhook", body = ShownWebhook)))]
pub async fn skip_webhook_event(
    State(node): State<Arc<Node>>,
    caller: Caller,
    path: Path,
) -> Result<Json<ShownWebhook>> {
    let status = webhooks::skip(&node, &caller, path.get("id")?).await?;
    Ok(Json(to_response(status)))
}

/// Try a failing webhook again now
///
/// For the backend. The attempt follows within a second.
#[utoipa::path(post, path = "/v1/webhooks/{id}/retry", tag = "Webhooks", params(("id" = WebhookId, Path)),
    responses((status = 200, description = "The webhook", body = ShownWebhook)))]
pub async fn retry_webhook(State(node): State<Arc<Node>>, caller: Caller, path: Path) -> Result<Json<ShownWebhook>> {
    let status = webhooks::retry(&node, &caller, path.get("id")?).await?;
    Ok(Json(to_response(status)))
}

/// Delete a webhook
///
/// For the backend.
#[utoipa::path(delete, path = "/v1/webhooks/{id}", tag = "Webhooks", params(("id" = WebhookId, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_webhook(State(node): State<Arc<Node>>, caller: Caller, path: Path) -> Result<StatusCode> {
    webhooks::delete(&node, &caller, path.get("id")?).await?;
    Ok(StatusCode::NO_CONTENT)
}
