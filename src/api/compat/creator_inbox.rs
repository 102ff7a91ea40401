//! Paid direct messages between fans and creators.

use super::{
    Failed, Failure,
    parameters::{FAR, Parameters},
    token_holder,
};
use crate::{
    api::{Routes, extract::Path, list},
    model::{
        Budget, Code, Conversation, ConversationId, DmType, Error, Label, Message, MessageId, MessageStatus, Profile,
        Result, Timestamp, User, UserId, named::named_enum,
    },
    search::Needle,
    service::{
        chat::{
            inbox::Selection,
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
/// This API's clients take no null for a party. These stand for the backend, and for one whom an import did not name.
const BACKEND: &str = "system";
const UNKNOWN: &str = "unknown";

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(creator_conversations))
        .routes(routes!(creator_unread_count))
        .routes(routes!(creator_search))
        .routes(routes!(creator_messages))
        .routes(routes!(creator_message))
}

/// A caller within this API's quota for the route.
struct Rationed(Caller);

impl FromRequestParts<Arc<Node>> for Rationed {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, node: &Arc<Node>) -> Result<Self> {
        let caller = token_holder(parts, node, Budget::Calls).await?;
        caller.spend_route_quota(parts.extensions.get::<MatchedPath>().map_or("", MatchedPath::as_str)).await?;
        Ok(Self(caller))
    }
}

named_enum!(Side { Fan = "fan", Creator = "creator" });

#[derive(Serialize, ToSchema)]
struct Success<T> {
    success: bool,
    data: T,
}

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
async fn creator_conversations(Rationed(caller): Rationed, query: Parameters) -> Result<Response> {
    let selection =
        Selection { filter: listings::direct_only(), order: Default::default(), matcher: None, with_text: false };
    let listing = listings::conversations(&caller, selection, places(&query, 50)).await?;
    let user = caller.actor.require_user()?;
    items(listing, |conversation| session(&conversation, user)).await
}

/// Count unread direct messages
#[utoipa::path(get, path = "/api/v1/messages/unread-count", tag = TAG,
    responses((status = 200, description = "Muted conversations count too", body = Success<Total>)))]
async fn creator_unread_count(Rationed(caller): Rationed) -> Result<Json<Success<Total>>> {
    Ok(success(Total { total: listings::direct_unread(&caller).await? }))
}

/// Search direct messages
#[utoipa::path(get, path = "/api/v1/messages/search", tag = TAG, params(
        ("query" = Option<String>, Query, description = "Empty matches all", max_length = 200),
        ("page" = Option<String>, Query), ("limit" = Option<String>, Query, description = "20, clamped to 1 to 100")),
    responses((status = 200, description = "The total stops at 1,000", body = Success<Items<CreatorMessage>>)))]
async fn creator_search(Rationed(caller): Rationed, query: Parameters) -> Result<Response> {
    let query = query.without_empty();
    let needle = query.text("query").map(|text| Needle::new("query", text)).transpose()?;
    list_messages(&caller, DirectMessages::Matching(needle), &query).await
}

/// List direct messages
#[utoipa::path(get, path = "/api/v1/messages", tag = TAG, params(
        ("sessionId" = Option<ConversationId>, Query, description = "Gives that conversation's messages"),
        ("role" = inline(Option<Side>), Query, description = "fan gives those sent, and creator those received"),
        ("page" = Option<String>, Query), ("limit" = Option<String>, Query, description = "20, clamped to 1 to 100")),
    responses((status = 200, description = "Newest first", body = Success<Items<CreatorMessage>>)))]
async fn creator_messages(Rationed(caller): Rationed, query: Parameters) -> Result<Response> {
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
async fn creator_message(Rationed(caller): Rationed, path: Path) -> Result<Json<Success<CreatorMessage>>> {
    let DirectMessage { message, conversation } = listings::direct_message(&caller, path.get("id")?).await?;
    Ok(success(show(&message, &conversation, caller.actor.require_user()?)))
}

async fn list_messages(caller: &Caller, which: DirectMessages, query: &Parameters) -> Result<Response> {
    let listing = listings::direct_messages(caller, which, places(query, 100)).await?;
    let user = caller.actor.require_user()?;
    items(listing, |found| show(&found.message, &found.conversation, user)).await
}

fn places(query: &Parameters, most: usize) -> Range<usize> {
    let page = query.clamped("page", 1, 1..=FAR);
    let limit = query.clamped("limit", 20, 1..=most);
    (page - 1) * limit..page * limit
}

fn success<T>(data: T) -> Json<Success<T>> {
    Json(Success { success: true, data })
}

async fn items<T, U: Serialize + Send + 'static>(listing: Listing<T>, show: impl FnMut(T) -> U) -> Result<Response> {
    let Json(envelope) = success(Items::<U> { items: Vec::new(), total: listing.total });
    list::within(envelope, listing.items.into_iter().map(show).collect()).await
}

fn session(conversation: &Conversation, user: &UserId) -> Session {
    let me = conversation.me();
    let other = conversation.other_party(user).map(|member| member.user.clone());
    let User { id, username, display_name, .. } =
        other.unwrap_or_else(|| User::new(peer(conversation), Profile::default()));
    let last = conversation.last_message.as_ref().map(|message| show(message, conversation, user).message);
    Session {
        session_id: conversation.id,
        other_party: OtherParty { id, username, display_name },
        last_message: last.map(|last| SessionMessage { content: "[encrypted]".into(), ..last }),
        unread_count: me.map_or(0, |me| me.unread_count),
        last_message_at: conversation.last_message_at,
        is_blocked: me.is_some_and(|me| me.is_blocked),
        is_blocked_by: me.is_some_and(|me| me.is_blocked_by),
    }
}

fn peer(conversation: &Conversation) -> UserId {
    conversation.peer.clone().unwrap_or_else(|| UserId::trusted(UNKNOWN))
}

/// A message from the backend is shown as one to the caller.
fn show(message: &Message, conversation: &Conversation, user: &UserId) -> CreatorMessage {
    let receiver_id = if message.sender_id.as_ref() == Some(user) { peer(conversation) } else { user.clone() };
    let receiver = conversation.members.iter().find(|member| member.user.id == receiver_id);
    let is_read = message.status.awaits_reading() && receiver.is_some_and(|member| member.read_seq >= message.seq);
    let Message { id, dm_type, created_at, .. } = *message;
    let status = if is_read { MessageStatus::Read } else { message.status };
    let content = message.body.clone().unwrap_or_default();
    let sender_id = message.sender_id.clone().unwrap_or_else(|| UserId::trusted(BACKEND));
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

impl Failure for CreatorFailure {
    fn new(error: Error, request: &Failed) -> (u16, Self) {
        let (own_code, own_status) = error.code.public();
        let (status, code, i18n_key) = match (error.code, own_status) {
            (Code::MessagingDisabled, _) => (503, "features.messaging_disabled", "features.messaging_disabled"),
            (Code::NotMember, _) | (_, 403) => (403, "FORBIDDEN", "errors.forbidden"),
            (_, 400) => (400, "VALIDATION_ERROR", "errors.validation"),
            (_, 401) => (401, "AUTH_UNAUTHORIZED", "errors.unauthorized"),
            (_, 404) => (404, own_code, "errors.not_found"),
            (_, 429) => (429, own_code, "errors.rate_limited"),
            _ => (own_status, own_code, "errors.unavailable"),
        };
        let message =
            if error.code == Code::NotMember { "you are not in this conversation".into() } else { error.to_string() };
        let i18n_vars =
            error.code.retry_after().filter(|_| status == 429).map(|seconds| json!({ "retryAfter": seconds }));
        let details = (status == 400).then(|| json!([{ "message": message }]));
        let error =
            CreatorError { code, message, i18n_key, correlation_id: request.request_id.into(), i18n_vars, details };
        (status, Self { success: false, error })
    }
}
