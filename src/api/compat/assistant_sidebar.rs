//! The list of past chats beside an assistant.

use super::{
    CodeAndMessage, Failed, Failure,
    parameters::{FAR, Parameters},
};
use crate::{
    api::{Routes, observe::RequestId},
    model::{Conversation, ConversationId, Error, InboxState, Label, Result, Timestamp, Word},
    search::Needle,
    service::{
        chat::{
            inbox::{ConversationFilter, ConversationOrder, Matcher, Selection, SortKey, SortOrder},
            listings::{self, Listing},
        },
        node::Caller,
    },
};
use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

const PREVIEW_CHARS: usize = 200;

pub fn routes() -> Routes {
    Routes::new().routes(utoipa_axum::routes!(sidebar_conversations))
}

#[derive(Serialize, ToSchema)]
struct Sidebar {
    success: bool,
    data: SidebarData,
    meta: SidebarMeta,
}

#[derive(Serialize, ToSchema)]
struct SidebarData {
    conversations: Vec<SidebarItem>,
    pagination: SidebarPagination,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SidebarItem {
    id: ConversationId,
    last_message_at: Option<Timestamp>,
    status: InboxState,
    message_count: i64,
    title: Option<Label>,
    #[serde(rename = "type")]
    kind: &'static str,
    input_type: &'static str,
    preprompt_key: Option<String>,
    preview: Option<String>,
    pinned: bool,
    tags: Vec<Word>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SidebarPagination {
    total: usize,
    limit: usize,
    offset: usize,
    has_more: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SidebarMeta {
    timestamp: Timestamp,
    request_id: String,
}

/// List the caller's chats
///
/// Guests may call it too.
#[utoipa::path(get, path = "/api/v1/user/conversations", tag = "Compatible: assistant sidebar", params(
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 100, description = "50 by default"),
        ("offset" = Option<i32>, Query, minimum = 0),
        ("status" = Option<InboxState>, Query, description = "Active and archived ones by default"),
        ("sortBy" = inline(Option<SortKey>), Query),
        ("sortOrder" = inline(Option<SortOrder>), Query),
        ("q" = Option<String>, Query, min_length = 1, max_length = 200, description = "Looked for in the title and the preview")),
    responses((status = 200, description = "A page", body = Sidebar)))]
async fn sidebar_conversations(caller: Caller, RequestId(id): RequestId, query: Parameters) -> Result<Json<Sidebar>> {
    let limit = query.strict("limit", 50, 1..=100)?;
    let offset = query.strict("offset", 0, 0..=FAR)?;
    let states = query.parsed("status")?.map_or(vec![InboxState::Active, InboxState::Archived], |state| vec![state]);
    let order = ConversationOrder::new(query.parsed("sortBy")?, query.parsed("sortOrder")?);
    let needle = query.text("q").map(|q| Needle::new("q", q)).transpose()?;
    let matches = |conversation: &Conversation| {
        let mut texts = conversation.title.as_deref().into_iter().chain(preview(conversation));
        texts.any(|text| needle.as_ref().is_some_and(|needle| needle.is_in(text)))
    };
    let filter = ConversationFilter { states, ..Default::default() };
    let matcher = needle.as_ref().map(|_| &matches as Matcher);
    let selection = Selection { filter, order, matcher, with_text: true };

    let Listing { items, total } = listings::conversations(&caller, selection, offset..offset + limit).await?;
    let pagination = SidebarPagination { total, limit, offset, has_more: offset + limit < total };
    let data = SidebarData { conversations: items.iter().map(item).collect(), pagination };
    Ok(Json(Sidebar { success: true, data, meta: meta(&id) }))
}

fn preview(conversation: &Conversation) -> Option<&str> {
    let body = conversation.last_message.as_ref()?.body.as_deref()?;
    Some(body.char_indices().nth(PREVIEW_CHARS).map_or(body, |(end, _)| &body[..end]))
}

fn item(conversation: &Conversation) -> SidebarItem {
    let metadata = conversation.metadata.fields();
    let field = |key| metadata.get(key)?.as_str();
    let one_of = |key, default, others: &[&'static str]| {
        others.iter().copied().find(|&it| field(key) == Some(it)).unwrap_or(default)
    };
    let me = conversation.me();
    SidebarItem {
        id: conversation.id,
        last_message_at: conversation.last_message_at,
        status: me.map(|me| me.state).unwrap_or_default(),
        message_count: conversation.message_count,
        title: conversation.title.clone(),
        kind: one_of("type", "chat", &["second_opinion"]),
        input_type: one_of("inputType", "text", &["file", "voice"]),
        preprompt_key: field("prepromptKey").map(str::to_owned),
        preview: preview(conversation).map(str::to_owned),
        pinned: me.is_some_and(|me| me.pinned),
        tags: me.map(|me| me.tags.clone()).unwrap_or_default(),
    }
}

fn meta(request_id: &str) -> SidebarMeta {
    SidebarMeta { timestamp: Timestamp::now(), request_id: request_id.into() }
}

#[derive(Serialize, ToSchema)]
pub struct SidebarFailure {
    success: bool,
    error: CodeAndMessage,
    meta: SidebarMeta,
}

impl Failure for SidebarFailure {
    fn new(error: Error, request: &Failed) -> (u16, Self) {
        let (code, status) = error.code.public();
        (
            status,
            Self {
                success: false,
                error: CodeAndMessage { code, message: error.to_string() },
                meta: meta(request.request_id),
            },
        )
    }
}
