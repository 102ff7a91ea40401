//! A conversation as the API shows it, and the requests that create and change one. A conversation is either direct,
//! between two fixed users, or a group.
//!
//! The `///` comments on the API's types are published in the OpenAPI document, and the `//` comments add to them. The
//! "backend" is the app's own server, and "For the backend." marks a field that users may not set. The `Given…` types
//! exist only for that document, where they say that a request may give an id as a string or as an integer.

use super::{
    ClientId, ContextId, ConversationId, GivenClientId, GivenContextId, GivenUserId, Label, Me, Member, Message,
    Metadata, Posting, ProjectId, Seq, Timestamp, UserId, Visibility, named::named_enum, nullable,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

named_enum!(ConversationKind { Direct = "direct", Group = "group" });

named_enum! {
    /// A closed conversation is read-only.
    ConversationStatus { Active = "active", Closed = "closed" }
}

/// The order, ticket or listing that a conversation is about.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Context {
    #[serde(rename = "type")]
    pub kind: Label,
    #[schema(value_type = GivenContextId)]
    pub id: ContextId,
    pub title: Option<Label>,
}

#[derive(Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Conversation {
    pub id: ConversationId,
    #[serde(rename = "type")]
    pub kind: ConversationKind,
    #[schema(required)]
    pub title: Option<Label>,
    pub status: ConversationStatus,
    pub metadata: Metadata,
    #[schema(required)]
    pub context: Option<Context>,
    #[schema(required)]
    pub project_id: Option<ProjectId>,
    /// Users cannot change its title, metadata, status or members, except to leave.
    pub locked: bool,
    // This says who may send messages: everyone, or only admins.
    pub posting: Posting,
    /// How long a member who is no admin waits between two messages.
    pub slow_mode_seconds: i64,
    pub visibility: Visibility,
    /// The first 20, in the order they joined. A viewer gets none.
    pub members: Vec<Member>,
    pub member_count: i64,
    /// Deleted messages are left out.
    pub message_count: i64,
    // Messages are numbered from 1 within their conversation. This is the last message's number, even if deleted.
    pub last_seq: Seq,
    /// The last one that is not deleted.
    #[schema(required)]
    pub last_message: Option<Message>,
    #[schema(required)]
    pub last_message_at: Option<Timestamp>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    /// Rises with each change outside `me` and the members' receipts.
    // Of two copies of a conversation, the one with the higher version is newer. Changes to `me`, and to how far each
    // member has read, do not raise it.
    pub version: i64,
    /// Null for the backend and for a viewer, and absent in events.
    // This holds what only the caller sees, such as their unread count and whether they muted the conversation.
    // `None` leaves the field out of the JSON. `Some(None)` is null, for a caller who is not a member.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub me: Option<Option<Me>>,
    /// For compatible APIs whose ids are integers.
    // Those are other products' APIs, which Tidings imitates in `api::compat`.
    #[serde(skip)]
    pub number: i64,
    /// The viewer's other party in a direct conversation, even one who has been erased.
    // This is only the id. The method `other_party` gives the whole member, but finds none after an erasure.
    #[serde(skip)]
    pub peer: Option<UserId>,
}

impl Conversation {
    /// Returns the time by which lists are ordered: that of the last message, or else of the creation.
    pub fn active_at(&self) -> Timestamp {
        self.last_message_at.unwrap_or(self.created_at)
    }

    /// Removes the members' emails, which other users must not see.
    pub fn without_emails(mut self) -> Self {
        for member in &mut self.members {
            member.user.email = None;
        }
        self
    }

    /// Prepares an open group for someone who views it without having joined. They must not see its members.
    pub fn for_viewer(self) -> Self {
        Self { members: Vec::new(), me: Some(None), ..self }
    }

    /// Returns the caller's private view, or `None` if that field is null or absent.
    pub fn me(&self) -> Option<&Me> {
        self.me.as_ref()?.as_ref()
    }

    /// Returns the member of a direct conversation who is not `user`. A group has no such member.
    pub fn other_party(&self, user: &UserId) -> Option<&Member> {
        if self.kind != ConversationKind::Direct {
            return None;
        }
        self.members.iter().find(|member| member.user.id != *user)
    }
}

/// A public or open group, as those see it who have yet to join.
// A user sees this much of a group when they look for one to join. It has no members and no messages.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PublicConversation {
    pub id: ConversationId,
    #[schema(required)]
    pub title: Option<Label>,
    pub metadata: Metadata,
    pub status: ConversationStatus,
    pub locked: bool,
    pub posting: Posting,
    pub slow_mode_seconds: i64,
    pub visibility: Visibility,
    pub member_count: i64,
    pub created_at: Timestamp,
    /// Whether the caller is in it.
    pub is_member: bool,
    // This is its id in compatible APIs whose ids are integers.
    #[serde(skip)]
    pub number: i64,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewConversation {
    #[serde(rename = "type")]
    pub kind: Option<ConversationKind>,
    /// The caller is added.
    // A user who creates a conversation becomes a member without being listed here.
    #[schema(value_type = Option<Vec<GivenUserId>>, max_items = 1000)]
    pub member_ids: Option<Vec<UserId>>,
    pub title: Option<Label>,
    pub metadata: Option<Metadata>,
    pub context: Option<Context>,
    pub project_id: Option<ProjectId>,
    /// Repeating it returns the stored conversation instead of making another.
    // The client makes up this id, so that it can safely retry the request.
    #[schema(value_type = Option<GivenClientId>)]
    pub client_id: Option<ClientId>,
    /// For the backend.
    pub locked: Option<bool>,
    pub posting: Option<Posting>,
    #[schema(minimum = 0, maximum = 86400)]
    pub slow_mode_seconds: Option<i64>,
    /// For the backend.
    pub visibility: Option<Visibility>,
}

// A request to change a conversation. An absent field keeps its value.
// In `title` and `metadata`, null is `Some(None)` and clears the field.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ConversationPatch {
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub title: Option<Option<Label>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub metadata: Option<Option<Metadata>>,
    pub status: Option<ConversationStatus>,
    /// For the backend.
    pub locked: Option<bool>,
    pub posting: Option<Posting>,
    #[schema(minimum = 0, maximum = 86400)]
    pub slow_mode_seconds: Option<i64>,
    /// For the backend.
    pub visibility: Option<Visibility>,
}
