//! Imitates another product's "assistant sidebar" API, so that its clients work against Tidings unchanged.
//!
//! Its one route lists the caller's past chats, as an app shows them beside an AI assistant. Unlike the other APIs in
//! this folder, it allows guests (users without a token), and refuses a bad number in the query instead of clamping it.

use super::{
    CodeAndMessage, ErrorBody, FailedRequest,
    parameters::{MAX_OFFSET, QueryParameters},
};
use crate::{
    api::{Routes, observe::RequestId},
    model::{Conversation, ConversationId, Error, InboxState, Label, Result, Timestamp, Word},
    search::SearchTerm,
    service::{
        chat::{
            inbox::{ConversationFilter, ConversationOrder, ConversationSelection, Matcher, SortKey, SortOrder},
            listings::{self, Listing},
        },
        node::Caller,
    },
};
use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 100;
/// A preview holds this many characters from the start of the last message.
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
async fn sidebar_conversations(
    caller: Caller,
    RequestId(id): RequestId,
    query: QueryParameters,
) -> Result<Json<Sidebar>> {
    let limit = query.strict("limit", DEFAULT_LIMIT, 1..=MAX_LIMIT)?;
    let offset = query.strict("offset", 0, 0..=MAX_OFFSET)?;
    let states = match query.parsed("status")? {
        Some(state) => vec![state],
        None => vec![InboxState::Active, InboxState::Archived],
    };
    let order = ConversationOrder::new(query.parsed("sortBy")?, query.parsed("sortOrder")?);
    let term = query.text("q").map(|text| SearchTerm::new("q", text)).transpose()?;

    let filter = ConversationFilter { states, ..Default::default() };
    // A `Matcher` borrows its closure, so the closure needs a variable of its own.
    let search = term.as_ref().map(|term| move |conversation: &Conversation| is_match(term, conversation));
    let matcher = search.as_ref().map(|search| search as Matcher);
    let selection = ConversationSelection { filter, order, matcher, with_text: true };
    let Listing { items, total } = listings::conversations(&caller, selection, offset..offset + limit).await?;

    let pagination = SidebarPagination { total, limit, offset, has_more: offset + limit < total };
    let data = SidebarData { conversations: items.iter().map(to_item).collect(), pagination };
    Ok(Json(Sidebar { success: true, data, meta: meta(&id) }))
}

/// Says whether the search text is in the conversation's title or in its preview.
fn is_match(term: &SearchTerm, conversation: &Conversation) -> bool {
    let contains_term = |text: &str| term.is_in(text);
    conversation.title.as_deref().is_some_and(contains_term) || preview(conversation).is_some_and(contains_term)
}

fn preview(conversation: &Conversation) -> Option<&str> {
    let body = conversation.last_message.as_ref()?.body.as_deref()?;
    let end = body.char_indices().nth(PREVIEW_CHARS).map_or(body.len(), |(index, _)| index);
    Some(&body[..end])
}

fn to_item(conversation: &Conversation) -> SidebarItem {
    // A Tidings conversation has no field for this API's `type`, `inputType` or `prepromptKey`, so an app keeps them in
    // the metadata. An unknown type gives the default one.
    let metadata = conversation.metadata.fields();
    let metadata_text = |key| metadata.get(key)?.as_str();
    let kind = match metadata_text("type") {
        Some("second_opinion") => "second_opinion",
        _ => "chat",
    };
    let input_type = match metadata_text("inputType") {
        Some("file") => "file",
        Some("voice") => "voice",
        _ => "text",
    };

    // `me` holds the caller's own settings for the conversation.
    let me = conversation.me();
    SidebarItem {
        id: conversation.id,
        last_message_at: conversation.last_message_at,
        status: me.map(|me| me.state).unwrap_or_default(),
        message_count: conversation.message_count,
        title: conversation.title.clone(),
        kind,
        input_type,
        preprompt_key: metadata_text("prepromptKey").map(str::to_owned),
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

impl ErrorBody for SidebarFailure {
    fn from_error(error: Error, request: &FailedRequest) -> (u16, Self) {
        let (code, status) = error.code.name_and_status();
        let error = CodeAndMessage { code, message: error.to_string() };
        (status, Self { success: false, error, meta: meta(request.request_id) })
    }
}
