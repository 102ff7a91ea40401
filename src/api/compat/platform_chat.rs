//! Imitates another product's "platform chat" API, so that its clients work against Tidings unchanged.
//!
//! Its one route lists the caller's conversations about a platform's orders and listings, with each participant's
//! unread count. In its words, the thing that a conversation is about (our context) is a "taggable", and the record of
//! one user's membership is a "pivot".

use super::{Data, ErrorBody, FailedRequest, TokenCaller, data_envelope, parameters::QueryParameters};
use crate::{
    api::{Routes, list},
    model::{
        Code, Context, ContextId, Conversation, ConversationId, Error, InboxState, Label, Result, Timestamp, User,
        UserId,
    },
    service::chat::participants::{self, ConversationWithParticipants, Participant},
};
use axum::{extract::FromRequestParts, http::request::Parts, response::Response};
use futures_util::TryStreamExt;
use serde::Serialize;
use utoipa::ToSchema;

/// The most conversations in one answer, which is also the default.
const MAX_LIMIT: usize = 1000;
/// This API writes times with this many decimals of a second.
const TIME_DECIMALS: u8 = 6;

pub fn routes() -> Routes {
    Routes::new().routes(utoipa_axum::routes!(platform_conversations))
}

/// An extractor that refuses a request without `X-Public-Key`, since this API never assumes the default tenant.
struct RequireTenantHeader;

impl<S: Sync> FromRequestParts<S> for RequireTenantHeader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        match parts.headers.get("x-public-key") {
            Some(key) if !key.is_empty() => Ok(Self),
            _ => Err(Code::Unauthenticated.because("X-PUBLIC-KEY: this header is required")),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct PlatformConversation {
    uuid: ConversationId,
    taggable_type: Option<Label>,
    last_message_text: Option<String>,
    last_message_at: Option<String>,
    is_archived: bool,
    created_at: String,
    updated_at: String,
    taggable_info: Option<Taggable>,
    participants: Vec<PlatformParticipant>,
}

#[derive(Serialize, ToSchema)]
struct Taggable {
    #[serde(rename = "type")]
    kind: String,
    uuid: ContextId,
    title: Option<Label>,
}

#[derive(Serialize, ToSchema)]
struct PlatformParticipant {
    uuid: UserId,
    name: Option<Label>,
    email: Option<Label>,
    pivot: Pivot,
}

#[derive(Serialize, ToSchema)]
struct Pivot {
    conversation_id: i64,
    user_id: i64,
    unread_count: i64,
    last_read_at: Option<String>,
    joined_at: String,
    created_at: String,
    updated_at: String,
}

/// List the caller's conversations
///
/// It needs `X-Public-Key`, even for the default tenant.
#[utoipa::path(get, path = "/api/v1/chat/conversations", tag = "Compatible: platform chat",
    params(("X-Public-Key" = String, Header, description = "The tenant", min_length = 1),
        ("limit" = Option<String>, Query, description = "1,000 by default, and at most"), ("offset" = Option<String>, Query)),
    responses((status = 200, description = "The newest message first", body = Data<Vec<PlatformConversation>>)))]
async fn platform_conversations(
    _: RequireTenantHeader,
    TokenCaller(caller): TokenCaller,
    query: QueryParameters,
) -> Result<Response> {
    let range = query.offset_range(MAX_LIMIT, MAX_LIMIT);
    let conversations = participants::conversations(&caller, range).await?;

    let viewer = caller.actor.require_user()?.clone();
    let items = conversations.map_ok(move |conversation| to_conversation(conversation, &viewer));
    list::streamed_within(data_envelope(), items).await
}

fn to_conversation(
    ConversationWithParticipants { conversation, participants }: ConversationWithParticipants,
    viewer: &UserId,
) -> PlatformConversation {
    let participants = participants.into_iter().map(|participant| to_participant(participant, &conversation, viewer));
    PlatformConversation {
        participants: participants.collect(),
        is_archived: conversation.me().is_some_and(|me| me.state == InboxState::Archived),
        uuid: conversation.id,
        taggable_type: conversation.context.as_ref().map(|context| context.kind.clone()),
        taggable_info: conversation.context.map(to_taggable),
        last_message_text: conversation.last_message.and_then(|message| message.body),
        last_message_at: conversation.last_message_at.map(format_time),
        created_at: format_time(conversation.created_at),
        updated_at: format_time(conversation.updated_at),
    }
}

fn to_participant(participant: Participant, conversation: &Conversation, viewer: &UserId) -> PlatformParticipant {
    let Participant { member, unread_by_receipt, .. } = participant;
    // The viewer's own unread count is exact. The others' counts are private, so they are worked out from the read
    // receipts, which every member can see.
    let unread_count = match conversation.me() {
        Some(me) if member.user.id == *viewer => me.unread_count,
        _ => unread_by_receipt,
    };
    let pivot = Pivot {
        conversation_id: conversation.number,
        user_id: member.user.number,
        unread_count,
        last_read_at: member.last_read_at.map(format_time),
        joined_at: format_time(member.joined_at),
        created_at: format_time(member.joined_at),
        updated_at: format_time(member.updated_at),
    };

    let User { id, display_name, username, email, .. } = member.user;
    PlatformParticipant { uuid: id, name: display_name.or(username), email: email.flatten(), pivot }
}

fn to_taggable(Context { kind, id, title }: Context) -> Taggable {
    // The type can be a class's full name, such as `App\Models\Order`, of which only the last part is shown here.
    let short_kind = kind.rsplit('\\').next().unwrap_or_default();
    Taggable { kind: short_kind.into(), uuid: id, title }
}

/// Writes six decimals, of which the last three are zeros. The other APIs show milliseconds, and the times must agree.
fn format_time(time: Timestamp) -> String {
    time.in_milliseconds().format(TIME_DECIMALS)
}

#[derive(Serialize, ToSchema)]
pub struct PlatformFailure {
    message: String,
}

impl ErrorBody for PlatformFailure {
    fn from_error(error: Error, _: &FailedRequest) -> (u16, Self) {
        let (_, status) = error.code.name_and_status();
        (status, Self { message: error.to_string() })
    }
}
