//! Imitates another product's "creator inbox" API, so that its clients work against Tidings unchanged.
//!
//! It reads the paid direct messages between fans and creators, and calls a direct conversation a "session". Its pages
//! are numbered from 1, and each route has a rate limit of its own.

use super::{
    ErrorBody, FailedRequest, admit_by_token,
    parameters::{MAX_OFFSET, QueryParameters},
};
use crate::{
    api::{
        Routes,
        extract::Path,
        list::{self, Envelope},
    },
    model::{
        Budget, Code, Conversation, ConversationId, DmType, Error, Label, Message, MessageId, MessageStatus, Profile,
        Result, Timestamp, User, UserId, named::named_enum,
    },
    search::SearchTerm,
    service::{
        chat::{
            inbox::ConversationSelection,
            listings::{self, DirectMessage, DirectMessages, Listing},
        },
        node::{Caller, Node},
    },
};
use axum::{
    Json,
    extract::{FromRequestParts, MatchedPath},
    http::request::Parts,
    response::Response,
};
use serde::Serialize;
use serde_json::{Value, json};
use std::{ops::Range, sync::Arc};
use utoipa::ToSchema;
use utoipa_axum::routes;

const TAG: &str = "Compatible: creator inbox";
/// The sender's id for a message from the app's own server (its backend). This API's clients cannot handle a null id.
const BACKEND_ID: &str = "system";
/// The other party's id in an imported conversation that does not say who they were.
const UNKNOWN_ID: &str = "unknown";

const DEFAULT_LIMIT: usize = 20;
const MAX_SESSIONS_LIMIT: usize = 50;
const MAX_MESSAGES_LIMIT: usize = 100;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(creator_conversations))
        .routes(routes!(creator_unread_count))
        .routes(routes!(creator_search))
        .routes(routes!(creator_messages))
        .routes(routes!(creator_message))
}

/// A caller with a bearer token, whose call has been counted against this API's quota for the route.
struct QuotaCaller(Caller);

impl FromRequestParts<Arc<Node>> for QuotaCaller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        let caller = admit_by_token(parts, node, Budget::Calls).await?;
        let route = parts.extensions.get::<MatchedPath>().map_or("", MatchedPath::as_str);
        caller.spend_route_quota(route).await?;
        Ok(Self(caller))
    }
}

// The `role` parameter: a caller who asks as a fan gets the messages they sent, and as a creator those they received.
named_enum!(Side { Fan = "fan", Creator = "creator" });

#[derive(Serialize, ToSchema)]
struct Success<T> {
    success: bool,
    data: T,
}

// This type only describes a list in the OpenAPI document. `list_response` writes the JSON.
#[derive(Serialize, ToSchema)]
struct Items<T> {
    items: Vec<T>,
    total: usize,
}

#[derive(Serialize, ToSchema)]
struct Total {
    total: i64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Session {
    session_id: ConversationId,
    other_party: OtherParty,
    last_message: Option<SessionMessage>,
    unread_count: i64,
    last_message_at: Option<Timestamp>,
    is_blocked: bool,
    is_blocked_by: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct OtherParty {
    id: UserId,
    username: Option<Label>,
    display_name: Option<Label>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionMessage {
    id: MessageId,
    content: String,
    dm_type: DmType,
    status: MessageStatus,
    created_at: Timestamp,
    /// `system` for the backend.
    sender_id: UserId,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CreatorMessage {
    #[serde(flatten)]
    message: SessionMessage,
    receiver_id: UserId,
    session_id: ConversationId,
}

/// List direct conversations
#[utoipa::path(get, path = "/api/v1/messages/conversations", tag = TAG,
    params(("page" = Option<String>, Query), ("limit" = Option<String>, Query, description = "20, clamped to 1 to 50")),
    responses((status = 200, description = "The newest message first", body = Success<Items<Session>>)))]
async fn creator_conversations(QuotaCaller(caller): QuotaCaller, query: QueryParameters) -> Result<Response> {
    let selection = ConversationSelection {
        filter: listings::direct_only(),
        order: Default::default(),
        matcher: None,
        with_text: false,
    };
    let listing = listings::conversations(&caller, selection, page_range(&query, MAX_SESSIONS_LIMIT)).await?;

    let viewer = caller.actor.require_user()?;
    list_response(listing, |conversation| to_session(&conversation, viewer)).await
}

/// Count unread direct messages
#[utoipa::path(get, path = "/api/v1/messages/unread-count", tag = TAG,
    responses((status = 200, description = "Muted conversations count too", body = Success<Total>)))]
async fn creator_unread_count(QuotaCaller(caller): QuotaCaller) -> Result<Json<Success<Total>>> {
    let total = listings::direct_unread(&caller).await?;
    Ok(success(Total { total }))
}

/// Search direct messages
#[utoipa::path(get, path = "/api/v1/messages/search", tag = TAG, params(
        ("query" = Option<String>, Query, description = "Empty matches all", max_length = 200),
        ("page" = Option<String>, Query), ("limit" = Option<String>, Query, description = "20, clamped to 1 to 100")),
    responses((status = 200, description = "The total stops at 1,000", body = Success<Items<CreatorMessage>>)))]
async fn creator_search(QuotaCaller(caller): QuotaCaller, query: QueryParameters) -> Result<Response> {
    let query = query.without_empty();
    let term = query.text("query").map(|text| SearchTerm::new("query", text)).transpose()?;
    list_messages(&caller, DirectMessages::Matching(term), &query).await
}

/// List direct messages
#[utoipa::path(get, path = "/api/v1/messages", tag = TAG, params(
        ("sessionId" = Option<ConversationId>, Query, description = "Gives that conversation's messages"),
        ("role" = inline(Option<Side>), Query, description = "fan gives those sent, and creator those received"),
        ("page" = Option<String>, Query), ("limit" = Option<String>, Query, description = "20, clamped to 1 to 100")),
    responses((status = 200, description = "Newest first", body = Success<Items<CreatorMessage>>)))]
async fn creator_messages(QuotaCaller(caller): QuotaCaller, query: QueryParameters) -> Result<Response> {
    let which = match query.parsed("sessionId")? {
        Some(id) => DirectMessages::In(ConversationId(id)),
        None if query.parsed("role")? == Some(Side::Creator) => DirectMessages::Received,
        None => DirectMessages::Sent,
    };
    list_messages(&caller, which, &query).await
}

/// Get a direct message
#[utoipa::path(get, path = "/api/v1/messages/{id}", tag = TAG, params(("id" = MessageId, Path)),
    responses((status = 200, description = "The message", body = Success<CreatorMessage>)))]
async fn creator_message(QuotaCaller(caller): QuotaCaller, path: Path) -> Result<Json<Success<CreatorMessage>>> {
    let DirectMessage { message, conversation } = listings::direct_message(&caller, path.get("id")?).await?;
    let viewer = caller.actor.require_user()?;
    Ok(success(to_message(&message, &conversation, viewer)))
}

async fn list_messages(caller: &Caller, which: DirectMessages, query: &QueryParameters) -> Result<Response> {
    let listing = listings::direct_messages(caller, which, page_range(query, MAX_MESSAGES_LIMIT)).await?;
    let viewer = caller.actor.require_user()?;
    list_response(listing, |found| to_message(&found.message, &found.conversation, viewer)).await
}

/// Returns the indexes in a list that the parameters `page` and `limit` ask for. Both are clamped.
fn page_range(query: &QueryParameters, max_limit: usize) -> Range<usize> {
    let page = query.clamped("page", 1, 1..=MAX_OFFSET);
    let limit = query.clamped("limit", DEFAULT_LIMIT, 1..=max_limit);
    (page - 1) * limit..page * limit
}

fn success<T>(data: T) -> Json<Success<T>> {
    Json(Success { success: true, data })
}

/// Answers with the converted items, in the shape of `Success<Items<U>>`.
async fn list_response<T, U: Serialize + Send + 'static>(
    listing: Listing<T>,
    convert: impl FnMut(T) -> U,
) -> Result<Response> {
    let Listing { items, total } = listing;
    let envelope =
        Envelope { before_list: r#"{"success":true,"data":{"items":"#, after_list: format!(r#","total":{total}}}}}"#) };
    list::within(envelope, items.into_iter().map(convert).collect()).await
}

fn to_session(conversation: &Conversation, viewer: &UserId) -> Session {
    // The other party is no longer a member if they have been erased, and is then shown without a profile.
    let User { id, username, display_name, .. } = match conversation.other_party(viewer) {
        Some(member) => member.user.clone(),
        None => User::new(other_party_id(conversation), Profile::default()),
    };

    // This API never shows the last message's text in the list.
    let last_message = conversation.last_message.as_ref().map(|message| SessionMessage {
        content: "[encrypted]".into(),
        ..to_message(message, conversation, viewer).message
    });

    // `me` holds the viewer's own state in the conversation.
    let me = conversation.me();
    Session {
        session_id: conversation.id,
        other_party: OtherParty { id, username, display_name },
        last_message,
        unread_count: me.map_or(0, |me| me.unread_count),
        last_message_at: conversation.last_message_at,
        is_blocked: me.is_some_and(|me| me.is_blocked),
        is_blocked_by: me.is_some_and(|me| me.is_blocked_by),
    }
}

fn other_party_id(conversation: &Conversation) -> UserId {
    conversation.peer.clone().unwrap_or_else(|| UserId::trusted(UNKNOWN_ID))
}

fn to_message(message: &Message, conversation: &Conversation, viewer: &UserId) -> CreatorMessage {
    // The viewer is the receiver of every message that they did not send, including those from the backend.
    let is_from_viewer = message.sender_id.as_ref() == Some(viewer);
    let sender_id = message.sender_id.clone().unwrap_or_else(|| UserId::trusted(BACKEND_ID));
    let receiver_id = if is_from_viewer { other_party_id(conversation) } else { viewer.clone() };

    // In this API, "read" is a status of each message. Tidings stores how far each member has read, so the status is
    // worked out from that.
    let receiver = conversation.members.iter().find(|member| member.user.id == receiver_id);
    let is_read = message.status.awaits_reading() && receiver.is_some_and(|member| member.read_seq >= message.seq);
    let status = if is_read { MessageStatus::Read } else { message.status };

    let Message { id, dm_type, created_at, .. } = *message;
    let content = message.body.clone().unwrap_or_default();
    CreatorMessage {
        message: SessionMessage { id, content, dm_type, status, created_at, sender_id },
        receiver_id,
        session_id: conversation.id,
    }
}

#[derive(Serialize, ToSchema)]
pub struct CreatorFailure {
    success: bool,
    error: CreatorError,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CreatorError {
    code: &'static str,
    message: String,
    i18n_key: &'static str,
    correlation_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    i18n_vars: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    details: Option<Value>,
}

impl ErrorBody for CreatorFailure {
    fn from_error(error: Error, request: &FailedRequest) -> (u16, Self) {
        let (tidings_code, tidings_status) = error.code.name_and_status();
        let (status, code, i18n_key) = match (error.code, tidings_status) {
            (Code::MessagingDisabled, _) => (503, "features.messaging_disabled", "features.messaging_disabled"),
            (Code::NotMember, _) | (_, 403) => (403, "FORBIDDEN", "errors.forbidden"),
            (_, 400) => (400, "VALIDATION_ERROR", "errors.validation"),
            (_, 401) => (401, "AUTH_UNAUTHORIZED", "errors.unauthorized"),
            (_, 404) => (404, tidings_code, "errors.not_found"),
            (_, 429) => (429, tidings_code, "errors.rate_limited"),
            _ => (tidings_status, tidings_code, "errors.unavailable"),
        };

        let message =
            if error.code == Code::NotMember { "you are not in this conversation".into() } else { error.to_string() };
        let i18n_vars = match error.code.retry_after() {
            Some(seconds) if status == 429 => Some(json!({ "retryAfter": seconds })),
            _ => None,
        };
        let details = (status == 400).then(|| json!([{ "message": message }]));

        let error =
            CreatorError { code, message, i18n_key, correlation_id: request.request_id.into(), i18n_vars, details };
        (status, Self { success: false, error })
    }
}
