//! Imitates another product's "project threads" API, so that its clients work against Tidings unchanged.
//!
//! Its one route lists the conversations that are filed under a project, which it calls threads. It numbers its pages
//! from 0, and has its own names for statuses and errors.

use super::{
    Data, ErrorBody, FailedRequest, TokenCaller,
    parameters::{MAX_OFFSET, QueryParameters},
};
use crate::{
    api::{Routes, docs, extract::Path},
    model::{
        Conversation, ConversationId, ConversationStatus, Error, Label, ProjectId, Result, Timestamp, named::named_enum,
    },
    service::chat::listings::{self, Listing},
};
use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

const DEFAULT_PAGE_SIZE: usize = 20;
const MAX_PAGE_SIZE: usize = 100;

pub fn routes() -> Routes {
    let mut routes = Routes::new().routes(utoipa_axum::routes!(project_threads));
    docs::allow_empty_values(routes.get_openapi_mut());
    routes
}

named_enum!(ThreadStatus { Active = "ACTIVE", Closed = "CLOSED" });

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Threads {
    content: Vec<Thread>,
    page: usize,
    size: usize,
    total_elements: usize,
    total_pages: usize,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Thread {
    id: i64,
    uuid: ConversationId,
    title: Option<Label>,
    status: ThreadStatus,
    message_count: i64,
    created_at: Timestamp,
    updated_at: Timestamp,
}

/// List a project's conversations
///
/// For the project's owner.
#[utoipa::path(get, path = "/api/v1/projects/{projectId}/conversations", tag = "Compatible: project threads", params(
        ("projectId" = ProjectId, Path), ("status" = Option<ThreadStatus>, Query),
        ("page" = Option<String>, Query, description = "From 0"), ("size" = Option<String>, Query, description = "20, clamped to 1 to 100")),
    responses((status = 200, description = "The newest first", body = Data<Threads>)))]
async fn project_threads(
    TokenCaller(caller): TokenCaller,
    path: Path,
    query: QueryParameters,
) -> Result<Json<Data<Threads>>> {
    let project = path.project_id("projectId")?;
    let query = query.without_empty();
    let status = query.parsed("status")?.map(|status| match status {
        ThreadStatus::Active => ConversationStatus::Active,
        ThreadStatus::Closed => ConversationStatus::Closed,
    });
    let page = query.clamped("page", 0, 0..=MAX_OFFSET);
    let size = query.clamped("size", DEFAULT_PAGE_SIZE, 1..=MAX_PAGE_SIZE);

    let range = page * size..(page + 1) * size;
    let Listing { items, total } = listings::project_conversations(&caller, project, status, range).await?;

    let content = items.into_iter().map(to_thread).collect();
    let threads = Threads { content, page, size, total_elements: total, total_pages: total.div_ceil(size) };
    Ok(Json(Data { data: threads }))
}

fn to_thread(conversation: Conversation) -> Thread {
    let is_closed = conversation.status == ConversationStatus::Closed;
    Thread {
        id: conversation.number,
        uuid: conversation.id,
        status: if is_closed { ThreadStatus::Closed } else { ThreadStatus::Active },
        message_count: conversation.message_count,
        created_at: conversation.created_at,
        updated_at: conversation.active_at(),
        title: conversation.title,
    }
}

#[derive(Serialize, ToSchema)]
pub struct ThreadsFailure {
    status: u16,
    code: &'static str,
    message: String,
}

impl ErrorBody for ThreadsFailure {
    fn from_error(error: Error, _: &FailedRequest) -> (u16, Self) {
        let (tidings_code, status) = error.code.name_and_status();
        let (code, message) = match status {
            400 => ("VALIDATION_ERROR", &*error.detail),
            401 => ("AUTHENTICATION_FAILED", "Access token is missing or invalid"),
            403 => (tidings_code, "You do not have access to this project"),
            404 => ("NOT_FOUND_PROJECT", "Project not found"),
            _ => (tidings_code, &*error.detail),
        };
        (status, Self { status, code, message: message.into() })
    }
}
