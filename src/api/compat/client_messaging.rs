//! A small messaging API for an app's own clients, and the only one of the five that writes.

use super::{CodeAndMessage, Data, Failed, Failure, TokenHolder, parameters::Parameters};
use crate::{
    api::{
        Routes,
        extract::{Path, RawInput},
        list,
        rest::created,
    },
    json,
    model::{
        Code, Conversation, ConversationId, ConversationKind, Error, GivenUserId, Label, Link, Member, Message,
        MessageId, Metadata, NewConversation, NewMessage, Result, Timestamp, User, UserId, Word, distinct,
    },
    rules::Made,
    service::chat::{
        conversations, listings,
        participants::{self, Attended, Participant},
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
async fn client_create_conversation(TokenHolder(caller): TokenHolder, input: RawInput) -> Result<impl IntoResponse> {
    let user = caller.actor.require_user()?;
    let ClientNewConversation { participant_ids, kind, name } = payload(&input)?;
    if participant_ids.is_empty() {
        return Err(Error::invalid("participant_ids", "must name at least one user"));
    }
    let participant_ids = users::resolve_uuids(&caller, participant_ids).await?;
    let several = distinct(participant_ids.iter().filter(|id| *id != user)).len() > 1;
    let kind = several.then_some(ConversationKind::Group).or(kind);
    let new = NewConversation { kind, member_ids: Some(participant_ids), title: name, ..Default::default() };
    let Made { value, is_new } = conversations::create(&caller, new).await?;
    Ok(created(Made { value: Data { data: show_conversation(&value) }, is_new }))
}

/// List the caller's conversations
#[utoipa::path(get, path = "/client/messaging/conversations", tag = TAG,
    params(("limit" = Option<String>, Query, description = "20, clamped to 1 to 100"), ("offset" = Option<String>, Query)),
    responses((status = 200, description = "The last updated first", body = Data<Vec<ClientListedConversation>>)))]
async fn client_conversations(TokenHolder(caller): TokenHolder, query: Parameters) -> Result<impl IntoResponse> {
    let participant = |Participant { member: Member { user, last_read_at, .. }, .. }| ClientParticipant {
        app_user_id: user.id,
        display_name: user.display_name,
        avatar_url: user.avatar_url,
        last_read_at,
    };
    let listed = participants::conversations(&caller, query.window(20, 100)).await?;
    let listed = listed.map_ok(move |Attended { conversation, participants }| ClientListedConversation {
        conversation: show_conversation(&conversation),
        last_message: conversation.last_message.map(show_message),
        conversation_participants: participants.into_iter().map(participant).collect(),
    });
    list::streamed_within(Data::EMPTY, listed).await
}

/// Send a message
#[utoipa::path(post, path = "/client/messaging/conversations/{id}/messages", tag = TAG, params(("id" = ConversationId, Path)),
    request_body = ClientNewMessage, responses((status = 201, description = "Stored", body = Data<ClientMessage>)))]
async fn client_send(TokenHolder(caller): TokenHolder, path: Path, input: RawInput) -> Result<impl IntoResponse> {
    let conversation = path.get("id")?;
    let ClientNewMessage { body, message_type, metadata } = payload(&input)?;
    let new = NewMessage { body: Some(body), kind: message_type, metadata, ..Default::default() };
    let Made { value, is_new } = sending::send(&caller, conversation, new).await?;
    Ok(created(Made { value: Data { data: show_message(value) }, is_new }))
}

/// List a conversation's messages
#[utoipa::path(get, path = "/client/messaging/conversations/{id}/messages", tag = TAG, params(("id" = ConversationId, Path),
        ("limit" = Option<String>, Query, description = "50, clamped to 1 to 200"), ("offset" = Option<String>, Query)),
    responses((status = 200, description = "Newest first", body = Data<Vec<ClientListedMessage>>)))]
async fn client_messages(TokenHolder(caller): TokenHolder, path: Path, query: Parameters) -> Result<impl IntoResponse> {
    let thread = listings::thread(&caller, path.get("id")?, query.window(50, 200)).await?;
    let listed = thread.into_iter().map(|(message, sender)| ClientListedMessage {
        message: show_message(message),
        sender: sender.map(|User { id, display_name, avatar_url, .. }| ClientSender { id, display_name, avatar_url }),
    });
    list::within(Data::EMPTY, listed.collect()).await
}

/// Mark a conversation read
#[utoipa::path(post, path = "/client/messaging/conversations/{id}/read", tag = TAG, params(("id" = ConversationId, Path)),
    responses((status = 200, description = "All is read", body = Data<ClientReceipt>)))]
async fn client_read(TokenHolder(caller): TokenHolder, path: Path) -> Result<Json<Data<ClientReceipt>>> {
    let conversation_id = path.get("id")?;
    let app_user_id = caller.actor.require_user()?.clone();
    let (_, last_read_at) = unread::mark_read(&caller, conversation_id, None).await?;
    Ok(Json(Data { data: ClientReceipt { conversation_id, app_user_id, last_read_at } }))
}

fn payload<T: DeserializeOwned>(RawInput(bytes): &RawInput) -> Result<T> {
    if bytes.trim_ascii().is_empty() {
        return Err(Code::Unreadable.because("the request has no body"));
    }
    // Reading stops at a bad field, but broken syntax further on decides the code.
    json::parse(bytes).map_err(|refusal| json::parse::<IgnoredAny>(bytes).err().unwrap_or(refusal))
}

fn show_conversation(conversation: &Conversation) -> ClientConversation {
    let Conversation { id, kind, created_at, .. } = *conversation;
    ClientConversation { id, kind, name: conversation.title.clone(), created_at, updated_at: conversation.active_at() }
}

fn show_message(message: Message) -> ClientMessage {
    let Message { id, conversation_id, sender_id, body, kind: message_type, metadata, created_at, .. } = message;
    ClientMessage { id, conversation_id, sender_id, body, message_type, metadata, created_at }
}

#[derive(Serialize, ToSchema)]
pub struct ClientFailure {
    error: CodeAndMessage,
}

impl Failure for ClientFailure {
    fn new(error: Error, request: &Failed) -> (u16, Self) {
        let action = (request.method == Method::POST).then(|| request.route.rsplit('/').next()).flatten();
        let (code, status) = match (error.code, action) {
            (Code::Unauthenticated, _) => ("UNAUTHORIZED", 401),
            (Code::Unreadable, _) => ("INVALID_JSON", 400),
            (Code::InvalidPath, _) => ("INVALID_CONVERSATION_ID", 400),
            (Code::InvalidRequest, _) => ("INVALID_PAYLOAD", 400),
            (Code::NotFound | Code::NotMember, Some("read")) => ("UPDATE_FAILED", 404),
            (Code::NotFound | Code::NotMember, _) => ("NOT_A_PARTICIPANT", 403),
            (Code::Internal, Some("conversations")) => ("CREATE_FAILED", 500),
            (Code::Internal, Some("messages")) => ("SEND_FAILED", 500),
            (Code::Internal, Some("read")) => ("UPDATE_FAILED", 500),
            (code, _) => code.public(),
        };
        (
            status,
            Self {
                error: CodeAndMessage { code, message: error.detail.replacen("memberIds:", "participant_ids:", 1) },
            },
        )
    }
}
