//! Imitates another product's "client messaging" API, so that its clients work against Tidings unchanged.
//!
//! It is a small messaging API for an app's own clients, and the only one in this folder that writes: it starts
//! conversations, sends messages and marks them read. The file has its JSON shapes, then its handlers, then its error
//! codes.

use super::{CodeAndMessage, Data, ErrorBody, FailedRequest, TokenCaller, data_envelope, parameters::QueryParameters};
use crate::{
    api::{
        Routes,
        extract::{Path, RawBody},
        list,
        rest::created_or_existing,
    },
    json,
    model::{
        Code, Conversation, ConversationId, ConversationKind, Error, GivenUserId, Label, Link, Member, Message,
        MessageId, Metadata, NewConversation, NewMessage, Result, Timestamp, User, UserId, Word, distinct,
    },
    rules::CreatedOrFound,
    service::chat::{
        conversations, listings,
        participants::{self, ConversationWithParticipants, Participant},
        sending, unread, users,
    },
};
use axum::{Json, http::Method, response::IntoResponse};
use futures_util::TryStreamExt;
use serde::{
    Deserialize, Serialize,
    de::{DeserializeOwned, IgnoredAny},
};
use utoipa::ToSchema;
use utoipa_axum::routes;

const TAG: &str = "Compatible: client messaging";
const DEFAULT_CONVERSATIONS_LIMIT: usize = 20;
const MAX_CONVERSATIONS_LIMIT: usize = 100;
const DEFAULT_MESSAGES_LIMIT: usize = 50;
const MAX_MESSAGES_LIMIT: usize = 200;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(client_create_conversation, client_conversations))
        .routes(routes!(client_send, client_messages))
        .routes(routes!(client_read))
}

#[derive(Deserialize, ToSchema)]
struct ClientNewConversation {
    #[schema(value_type = Vec<GivenUserId>, min_items = 1, max_items = 1000)]
    participant_ids: Vec<UserId>,
    #[serde(rename = "type")]
    kind: Option<ConversationKind>,
    name: Option<Label>,
}

#[derive(Deserialize, ToSchema)]
struct ClientNewMessage {
    #[schema(min_length = 1)]
    body: String,
    message_type: Option<Word>,
    metadata: Option<Metadata>,
}

#[derive(Serialize, ToSchema)]
struct ClientConversation {
    id: ConversationId,
    #[serde(rename = "type")]
    kind: ConversationKind,
    name: Option<Label>,
    created_at: Timestamp,
    updated_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct ClientListedConversation {
    #[serde(flatten)]
    conversation: ClientConversation,
    last_message: Option<ClientMessage>,
    conversation_participants: Vec<ClientParticipant>,
}

#[derive(Serialize, ToSchema)]
struct ClientParticipant {
    app_user_id: UserId,
    display_name: Option<Label>,
    avatar_url: Option<Link>,
    last_read_at: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
struct ClientMessage {
    id: MessageId,
    conversation_id: ConversationId,
    sender_id: Option<UserId>,
    body: Option<String>,
    message_type: Word,
    metadata: Metadata,
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct ClientListedMessage {
    #[serde(flatten)]
    message: ClientMessage,
    sender: Option<ClientSender>,
}

#[derive(Serialize, ToSchema)]
struct ClientSender {
    id: UserId,
    display_name: Option<Label>,
    avatar_url: Option<Link>,
}

#[derive(Serialize, ToSchema)]
struct ClientReceipt {
    conversation_id: ConversationId,
    app_user_id: UserId,
    last_read_at: Timestamp,
}

/// Start a conversation
///
/// With several other participants, it is a group.
#[utoipa::path(post, path = "/client/messaging/conversations", tag = TAG, request_body = ClientNewConversation, responses(
    (status = 201, description = "Created", body = Data<ClientConversation>),
    (status = 200, description = "The existing direct conversation", body = Data<ClientConversation>),
))]
async fn client_create_conversation(TokenCaller(caller): TokenCaller, raw_body: RawBody) -> Result<impl IntoResponse> {
    let user = caller.actor.require_user()?;
    let ClientNewConversation { participant_ids, kind, name } = parse_body(&raw_body)?;
    if participant_ids.is_empty() {
        return Err(Error::invalid("participant_ids", "must name at least one user"));
    }

    // Some clients write UUIDs in capitals, although the user's id is in lower case.
    let participant_ids = users::resolve_uuids(&caller, participant_ids).await?;
    let other_participants = distinct(participant_ids.iter().filter(|id| *id != user)).len();
    let kind = if other_participants > 1 { Some(ConversationKind::Group) } else { kind };

    let new = NewConversation { kind, member_ids: Some(participant_ids), title: name, ..Default::default() };
    let CreatedOrFound { value, is_new } = conversations::create(&caller, new).await?;
    let answer = Data { data: to_conversation(&value) };
    Ok(created_or_existing(CreatedOrFound { value: answer, is_new }))
}

/// List the caller's conversations
#[utoipa::path(get, path = "/client/messaging/conversations", tag = TAG,
    params(("limit" = Option<String>, Query, description = "20, clamped to 1 to 100"), ("offset" = Option<String>, Query)),
    responses((status = 200, description = "The last updated first", body = Data<Vec<ClientListedConversation>>)))]
async fn client_conversations(TokenCaller(caller): TokenCaller, query: QueryParameters) -> Result<impl IntoResponse> {
    let range = query.offset_range(DEFAULT_CONVERSATIONS_LIMIT, MAX_CONVERSATIONS_LIMIT);
    let conversations = participants::conversations(&caller, range).await?;
    list::streamed_within(data_envelope(), conversations.map_ok(to_listed_conversation)).await
}

/// Send a message
#[utoipa::path(post, path = "/client/messaging/conversations/{id}/messages", tag = TAG, params(("id" = ConversationId, Path)),
    request_body = ClientNewMessage, responses((status = 201, description = "Stored", body = Data<ClientMessage>)))]
async fn client_send(TokenCaller(caller): TokenCaller, path: Path, raw_body: RawBody) -> Result<impl IntoResponse> {
    let conversation = path.get("id")?;
    let ClientNewMessage { body, message_type, metadata } = parse_body(&raw_body)?;

    let new = NewMessage { body: Some(body), kind: message_type, metadata, ..Default::default() };
    let CreatedOrFound { value, is_new } = sending::send(&caller, conversation, new).await?;
    let answer = Data { data: to_message(value) };
    Ok(created_or_existing(CreatedOrFound { value: answer, is_new }))
}

/// List a conversation's messages
#[utoipa::path(get, path = "/client/messaging/conversations/{id}/messages", tag = TAG, params(("id" = ConversationId, Path),
        ("limit" = Option<String>, Query, description = "50, clamped to 1 to 200"), ("offset" = Option<String>, Query)),
    responses((status = 200, description = "Newest first", body = Data<Vec<ClientListedMessage>>)))]
async fn client_messages(
    TokenCaller(caller): TokenCaller,
    path: Path,
    query: QueryParameters,
) -> Result<impl IntoResponse> {
    let range = query.offset_range(DEFAULT_MESSAGES_LIMIT, MAX_MESSAGES_LIMIT);
    let messages = listings::messages_with_senders(&caller, path.get("id")?, range).await?;
    let items = messages.into_iter().map(|(message, sender)| to_listed_message(message, sender)).collect();
    list::within(data_envelope(), items).await
}

/// Mark a conversation read
#[utoipa::path(post, path = "/client/messaging/conversations/{id}/read", tag = TAG, params(("id" = ConversationId, Path)),
    responses((status = 200, description = "All is read", body = Data<ClientReceipt>)))]
async fn client_read(TokenCaller(caller): TokenCaller, path: Path) -> Result<Json<Data<ClientReceipt>>> {
    let conversation_id = path.get("id")?;
    let app_user_id = caller.actor.require_user()?.clone();
    let (_, last_read_at) = unread::mark_read(&caller, conversation_id, None).await?;
    Ok(Json(Data { data: ClientReceipt { conversation_id, app_user_id, last_read_at } }))
}

/// Parses a request's JSON. This API has one error code for broken syntax or no body, and another for a bad field.
fn parse_body<T: DeserializeOwned>(RawBody(bytes): &RawBody) -> Result<T> {
    if bytes.trim_ascii().is_empty() {
        return Err(Code::Unreadable.because("the request has no body"));
    }

    // Parsing stops at the first bad field. If the syntax is broken further on, that is the error to report.
    json::parse(bytes).map_err(|first_error| {
        let syntax_error = json::parse::<IgnoredAny>(bytes).err();
        syntax_error.unwrap_or(first_error)
    })
}

fn to_conversation(conversation: &Conversation) -> ClientConversation {
    let Conversation { id, kind, created_at, .. } = *conversation;
    ClientConversation { id, kind, name: conversation.title.clone(), created_at, updated_at: conversation.active_at() }
}

fn to_listed_conversation(
    ConversationWithParticipants { conversation, participants }: ConversationWithParticipants,
) -> ClientListedConversation {
    ClientListedConversation {
        conversation: to_conversation(&conversation),
        last_message: conversation.last_message.map(to_message),
        conversation_participants: participants.into_iter().map(to_participant).collect(),
    }
}

fn to_participant(participant: Participant) -> ClientParticipant {
    let Member { user, last_read_at, .. } = participant.member;
    ClientParticipant {
        app_user_id: user.id,
        display_name: user.display_name,
        avatar_url: user.avatar_url,
        last_read_at,
    }
}

fn to_message(message: Message) -> ClientMessage {
    let Message { id, conversation_id, sender_id, body, kind: message_type, metadata, created_at, .. } = message;
    ClientMessage { id, conversation_id, sender_id, body, message_type, metadata, created_at }
}

fn to_listed_message(message: Message, sender: Option<User>) -> ClientListedMessage {
    let sender = sender.map(|User { id, display_name, avatar_url, .. }| ClientSender { id, display_name, avatar_url });
    ClientListedMessage { message: to_message(message), sender }
}

#[derive(Serialize, ToSchema)]
pub struct ClientFailure {
    error: CodeAndMessage,
}

impl ErrorBody for ClientFailure {
    fn from_error(error: Error, request: &FailedRequest) -> (u16, Self) {
        // Some codes depend on which write failed. The last segment of a POST's route says which it was.
        let posted_to = if request.method == Method::POST { request.route.rsplit('/').next() } else { None };
        let (code, status) = match (error.code, posted_to) {
            (Code::Unauthenticated, _) => ("UNAUTHORIZED", 401),
            (Code::Unreadable, _) => ("INVALID_JSON", 400),
            (Code::InvalidPath, _) => ("INVALID_CONVERSATION_ID", 400),
            (Code::InvalidRequest, _) => ("INVALID_PAYLOAD", 400),
            (Code::NotFound | Code::NotMember, Some("read")) => ("UPDATE_FAILED", 404),
            (Code::NotFound | Code::NotMember, _) => ("NOT_A_PARTICIPANT", 403),
            (Code::Internal, Some("conversations")) => ("CREATE_FAILED", 500),
            (Code::Internal, Some("messages")) => ("SEND_FAILED", 500),
            (Code::Internal, Some("read")) => ("UPDATE_FAILED", 500),
            (code, _) => code.name_and_status(),
        };

        // Errors from the service use the field names of Tidings' own API, so this one is translated.
        let message = error.detail.replacen("memberIds:", "participant_ids:", 1);
        (status, Self { error: CodeAndMessage { code, message } })
    }
}
