//! Conversations about a platform's orders and listings, with each participant's unread count.

use super::{Data, Failed, Failure, TokenHolder, parameters::Parameters};
use crate::{
    api::{Routes, list},
    model::{Code, Context, ContextId, ConversationId, Error, InboxState, Label, Result, Timestamp, User, UserId},
    service::chat::participants::{self, Attended, Participant},
};
use axum::{extract::FromRequestParts, http::request::Parts, response::Response};
use futures_util::TryStreamExt;
use serde::Serialize;
use utoipa::ToSchema;

const CONVERSATIONS: usize = 1000;

pub fn routes() -> Routes {
    Routes::new().routes(utoipa_axum::routes!(platform_conversations))
}

/// This API never assumes the default tenant.
struct NamesTenant;

impl<S: Sync> FromRequestParts<S> for NamesTenant {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let key = parts.headers.get("x-public-key").filter(|key| !key.is_empty());
        key.map(|_| Self).ok_or_else(|| Code::Unauthenticated.because("X-PUBLIC-KEY: this header is required"))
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
    _: NamesTenant,
    TokenHolder(caller): TokenHolder,
    query: Parameters,
) -> Result<Response> {
    let listed = participants::conversations(&caller, query.window(CONVERSATIONS, CONVERSATIONS)).await?;
    let user = caller.actor.require_user()?.clone();
    list::streamed_within(Data::EMPTY, listed.map_ok(move |attended| show(attended, &user))).await
}

fn show(Attended { conversation, participants }: Attended, caller: &UserId) -> PlatformConversation {
    let participant = |Participant { member, unread_by_receipt, .. }| {
        let own = conversation.me().filter(|_| member.user.id == *caller);
        let pivot = Pivot {
            conversation_id: conversation.number,
            user_id: member.user.number,
            unread_count: own.map_or(unread_by_receipt, |me| me.unread_count),
            last_read_at: member.last_read_at.map(time),
            joined_at: time(member.joined_at),
            created_at: time(member.joined_at),
            updated_at: time(member.updated_at),
        };
        let User { id, display_name, username, email, .. } = member.user;
        PlatformParticipant { uuid: id, name: display_name.or(username), email: email.flatten(), pivot }
    };
    let taggable = |Context { kind, id, title }| Taggable {
        kind: kind.rsplit('\\').next().unwrap_or_default().into(),
        uuid: id,
        title,
    };
    PlatformConversation {
        participants: participants.into_iter().map(participant).collect(),
        is_archived: conversation.me().is_some_and(|me| me.state == InboxState::Archived),
        uuid: conversation.id,
        taggable_type: conversation.context.as_ref().map(|context| context.kind.clone()),
        taggable_info: conversation.context.map(taggable),
        last_message_text: conversation.last_message.and_then(|message| message.body),
        last_message_at: conversation.last_message_at.map(time),
        created_at: time(conversation.created_at),
        updated_at: time(conversation.updated_at),
    }
}

/// Six decimals, but the same instant that the other APIs show.
fn time(time: Timestamp) -> String {
    time.in_milliseconds().format(6)
}

#[derive(Serialize, ToSchema)]
pub struct PlatformFailure {
    message: String,
}

impl Failure for PlatformFailure {
    fn new(error: Error, _: &Failed) -> (u16, Self) {
        (error.code.public().1, Self { message: error.to_string() })
    }
}
