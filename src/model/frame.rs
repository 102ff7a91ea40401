//! The JSON frames that the server sends to a connected client, and the reasons for which it closes a socket.
//!
//! A [`LoggedFrame`] is an event of the tenant's log, and carries a cursor from which a client can resume after a
//! reconnect. A [`LiveFrame`] or an [`Ack`] is only sent once.

use super::{
    Conversation, ConversationId, Cursor, Me, Member, Message, MessageId, ReactionCount, Seq, Timestamp, Unread,
    UserId, ViewingEnd, Word,
};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

/// An event of the log, as sockets, polls and replay all give it.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type")]
#[schema(as = Event)]
pub enum LoggedFrame<'a> {
    #[serde(rename = "message.new")]
    #[schema(title = "MessageNewEvent")]
    MessageNew { cursor: Cursor, message: &'a Message },
    #[serde(rename = "message.updated")]
    #[schema(title = "MessageUpdatedEvent")]
    MessageUpdated { cursor: Cursor, message: &'a Message },
    #[serde(rename = "message.deleted")]
    #[schema(title = "MessageDeletedEvent")]
    MessageDeleted { cursor: Cursor, message: &'a Message },
    #[serde(rename = "message.appended", rename_all = "camelCase")]
    #[schema(title = "MessageAppendedEvent")]
    MessageAppended {
        cursor: Cursor,
        conversation_id: ConversationId,
        message_id: MessageId,
        offset: usize,
        text: &'a str,
        done: bool,
        version: i64,
    },

    // A struct shared by these two would be an `allOf` in OpenAPI, which generated clients misread.
    #[serde(rename = "reaction.added", rename_all = "camelCase")]
    #[schema(title = "ReactionAddedEvent")]
    ReactionAdded {
        cursor: Cursor,
        conversation_id: ConversationId,
        message_id: MessageId,
        user_id: &'a UserId,
        emoji: &'a Word,
        /// How many have reacted with this emoji now.
        count: i64,
        /// The message's.
        version: i64,
    },
    #[serde(rename = "reaction.removed", rename_all = "camelCase")]
    #[schema(title = "ReactionRemovedEvent")]
    ReactionRemoved {
        cursor: Cursor,
        conversation_id: ConversationId,
        message_id: MessageId,
        user_id: &'a UserId,
        emoji: &'a Word,
        count: i64,
        version: i64,
    },
    #[serde(rename = "conversation.added")]
    #[schema(title = "ConversationAddedEvent")]
    ConversationAdded { cursor: Cursor, conversation: &'a Conversation },
    #[serde(rename = "conversation.updated")]
    #[schema(title = "ConversationUpdatedEvent")]
    ConversationUpdated { cursor: Cursor, conversation: &'a Conversation },
    #[serde(rename = "conversation.removed", rename_all = "camelCase")]
    #[schema(title = "ConversationRemovedEvent")]
    ConversationRemoved { cursor: Cursor, conversation_id: ConversationId },
    #[serde(rename = "member.added", rename_all = "camelCase")]
    #[schema(title = "MemberAddedEvent")]
    MemberAdded { cursor: Cursor, conversation_id: ConversationId, member: Member },
    #[serde(rename = "member.updated", rename_all = "camelCase")]
    #[schema(title = "MemberUpdatedEvent")]
    MemberUpdated { cursor: Cursor, conversation_id: ConversationId, member: Member },
    #[serde(rename = "member.removed", rename_all = "camelCase")]
    #[schema(title = "MemberRemovedEvent")]
    MemberRemoved { cursor: Cursor, conversation_id: ConversationId, user_id: &'a UserId },
    #[serde(rename = "read", rename_all = "camelCase")]
    #[schema(title = "ReadEvent")]
    Read { cursor: Cursor, conversation_id: ConversationId, user_id: &'a UserId, seq: Seq },
    #[serde(rename = "me.updated", rename_all = "camelCase")]
    #[schema(title = "MeUpdatedEvent")]
    MeUpdated { cursor: Cursor, conversation_id: ConversationId, me: &'a Me },
    #[serde(rename = "block.updated", rename_all = "camelCase")]
    #[schema(title = "BlockUpdatedEvent")]
    BlockUpdated { cursor: Cursor, user_id: &'a UserId, is_blocked: bool, is_blocked_by: bool },
    #[serde(rename = "conversation.memberCount", rename_all = "camelCase")]
    #[schema(title = "MemberCountEvent")]
    MemberCount { cursor: Cursor, conversation_id: ConversationId, member_count: i64 },
    #[serde(rename = "message.reactions", rename_all = "camelCase")]
    #[schema(title = "MessageReactionsEvent")]
    Reactions {
        cursor: Cursor,
        conversation_id: ConversationId,
        message_id: MessageId,
        /// All that the message has.
        reactions: &'a [ReactionCount],
        /// The message's.
        version: i64,
    },
}

/// A frame that only a socket gets, and that is never replayed.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase", rename_all_fields = "camelCase")]
pub enum LiveFrame<'a> {
    /// The socket has caught up. `resumed` says whether it could go on from the client's cursor.
    Ready {
        user_id: &'a UserId,
        cursor: Cursor,
        resumed: bool,
        unread: &'a Unread,
    },
    /// The user's unread counts have changed in one conversation. `total` is over all that are not muted.
    Unread {
        conversation_id: ConversationId,
        delta: i64,
        count: i64,
        mentions: i64,
        total: i64,
    },
    Typing {
        conversation_id: ConversationId,
        user_id: &'a UserId,
    },
    Presence {
        user_id: &'a UserId,
        online: bool,
        last_seen_at: Option<Timestamp>,
    },
    /// The number of users who are subscribed to an open group, on all nodes.
    Viewers {
        conversation_id: ConversationId,
        count: usize,
    },
    /// The socket was too slow, and has missed frames of a group that it is subscribed to.
    Skipped {
        conversation_id: ConversationId,
    },
    /// The server has ended a subscription.
    Unsubscribed {
        conversation_id: ConversationId,
        reason: ViewingEnd,
    },
    Pong {
        #[serde(skip_serializing_if = "Option::is_none")]
        id: Option<&'a RawValue>,
        cursor: Cursor,
    },
    /// The client's request with this `id` has failed.
    Error {
        id: Option<&'a RawValue>,
        code: &'static str,
        detail: &'a str,
        /// The seconds after which the request may succeed.
        #[serde(skip_serializing_if = "Option::is_none")]
        retry_after: Option<u64>,
    },
}

/// The answer to a request on a socket that has succeeded. It repeats the request's `id` as the client wrote it.
#[derive(Serialize)]
#[serde(tag = "type", rename = "ack")]
pub struct Ack<'a, T> {
    pub id: Option<&'a RawValue>,
    pub result: T,
}

/// The reason why a socket ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CloseReason {
    /// The client closed it, with this code.
    ByClient(u16),
    /// The connection broke.
    Lost,
    BrokeProtocol,
    TooLarge,
    /// The node is stopping, or wants the client to connect afresh.
    Restart,
    /// The client's request to connect was not valid.
    BadConnect,
    /// The token is not valid, or has expired.
    BadToken,
    /// The user is banned or erased.
    ShutOut,
    /// The client did not read its frames, and too many have queued up.
    TooSlow,
    /// The client has sent nothing for too long.
    Silent,
    /// The user has too many sockets, or has gone over a rate limit.
    TooMany,
    Unavailable,
}

impl CloseReason {
    /// Returns the WebSocket close code, and the reason that the close frame and the metrics carry.
    pub fn code_and_reason(self) -> (u16, &'static str) {
        match self {
            Self::ByClient(code) => (code, "client"),
            Self::Lost => (1006, "lost"),
            Self::BrokeProtocol => (1002, "protocol"),
            Self::TooLarge => (1009, "too_large"),
            Self::Restart => (1012, "restart"),
            Self::BadConnect => (4400, "bad_connect"),
            Self::BadToken => (4401, "bad_token"),
            Self::ShutOut => (4403, "shut_out"),
            Self::TooSlow => (4408, "too_slow"),
            Self::Silent => (4408, "silent"),
            Self::TooMany => (4429, "too_many"),
            Self::Unavailable => (4503, "unavailable"),
        }
    }
}
