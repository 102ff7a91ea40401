//! The conversations filed under a project.

use super::{
    Data, Failed, Failure, TokenHolder,
    parameters::{FAR, Parameters},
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
    TokenHolder(caller): TokenHolder,
    path: Path,
    query: Parameters,
) -> Result<Json<Data<Threads>>> {
    let project = path.project("projectId")?;
    let query = query.without_empty();
    let status = query.parsed("status")?.map(|status| match status {
        ThreadStatus::Active => ConversationStatus::Active,
        ThreadStatus::Closed => ConversationStatus::Closed,
    });
    let page = query.clamped("page", 0, 0..=FAR);
    let size = query.clamped("size", 20, 1..=100);
    let Listing { items, total } =
        listings::project_conversations(&caller, project, status, page * size..(page + 1) * size).await?;
    let content = items.into_iter().map(thread).collect();
    Ok(Json(Data { data: Threads { content, page, size, total_elements: total, total_pages: total.div_ceil(size) } }))
}

fn thread(conversation: Conversation) -> Thread {
    let updated_at = conversation.active_at();
    let Conversation { number: id, id: uuid, title, status, message_count, created_at, .. } = conversation;
    let status = if status == ConversationStatus::Closed { ThreadStatus::Closed } else { ThreadStatus::Active };
    Thread { id, uuid, title, status, message_count, created_at, updated_at }
}

#[derive(Serialize, ToSchema)]
pub struct ThreadsFailure {
    status: u16,
    code: &'static str,
    message: String,
}

impl Failure for ThreadsFailure {
    fn new(error: Error, _: &Failed) -> (u16, Self) {
        let (own_code, status) = error.code.public();
        let (code, message) = match status {
            400 => ("VALIDATION_ERROR", &*error.detail),
            401 => ("AUTHENTICATION_FAILED", "Access token is missing or invalid"),
            403 => (own_code, "You do not have access to this project"),
            404 => ("NOT_FOUND_PROJECT", "Project not found"),
            _ => (own_code, &*error.detail),
        };
        (status, Self { status, code, message: message.into() })
    }
}
