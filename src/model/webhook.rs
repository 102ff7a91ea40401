//! Webhooks, which send a tenant's events to an endpoint of the app: their settings, and how far each has been served.
//!
//! A webhook follows the tenant's log at two places. One sends events as they come. The other trails it by a delay, and
//! sends `message.unread` for each member who has still not read a message by then.

use super::{Cursor, Entry, Event, Link, Micros, TenantKey, Timestamp, WebhookId, named::named_enum, nullable};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use utoipa::ToSchema;

named_enum! {
    /// The logged events, `message.unread` and `report.created`.
    EventType {
        MessageNew = "message.new", MessageUpdated = "message.updated", MessageDeleted = "message.deleted",
        MessageAppended = "message.appended", MessageUnread = "message.unread",
        ReactionAdded = "reaction.added", ReactionRemoved = "reaction.removed",
        ConversationAdded = "conversation.added", ConversationUpdated = "conversation.updated",
        ConversationRemoved = "conversation.removed",
        MemberAdded = "member.added", MemberUpdated = "member.updated", MemberRemoved = "member.removed",
        Read = "read", MeUpdated = "me.updated", BlockUpdated = "block.updated",
        ReportCreated = "report.created",
    }
}

impl EventType {
    /// Returns the type by which webhooks know the event, or `None` if it is only for the server's own nodes.
    pub fn of(event: &Event) -> Option<Self> {
        Some(match event {
            Event::Begun | Event::UserErased { .. } | Event::BanUpdated { .. } | Event::ViewingEnded { .. } => {
                return None;
            }
            Event::ReportCreated { .. } => Self::ReportCreated,
            Event::MessageNew(_) => Self::MessageNew,
            Event::MessageUpdated(_) => Self::MessageUpdated,
            Event::MessageDeleted(_) => Self::MessageDeleted,
            Event::MessageAppended(_) => Self::MessageAppended,
            Event::ReactionAdded(_) => Self::ReactionAdded,
            Event::ReactionRemoved(_) => Self::ReactionRemoved,
            Event::ConversationAdded { .. } => Self::ConversationAdded,
            Event::ConversationUpdated { .. } => Self::ConversationUpdated,
            Event::ConversationRemoved { .. } => Self::ConversationRemoved,
            Event::MemberAdded(_) => Self::MemberAdded,
            Event::MemberUpdated(_) => Self::MemberUpdated,
            Event::MemberRemoved { .. } => Self::MemberRemoved,
            Event::Read { .. } => Self::Read,
            Event::MeUpdated { .. } => Self::MeUpdated,
            Event::BlockUpdated { .. } => Self::BlockUpdated,
        })
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewWebhook {
    pub url: Link,
    /// All logged events by default; `message.unread` and `report.created` must be named.
    #[schema(min_items = 1)]
    pub events: Option<Vec<EventType>>,
    /// Seconds that a message must stay unread to cause `message.unread`; 60 by default.
    #[schema(minimum = 0, maximum = 86400)]
    pub unread_delay: Option<i64>,
    /// Whether one `message.unread` stands for all that a member has unread in the conversation at that moment.
    pub merge_unread: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct WebhookPatch {
    pub url: Option<Link>,
    /// Null for all logged events.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(min_items = 1)]
    pub events: Option<Option<Vec<EventType>>>,
    #[schema(minimum = 0, maximum = 86400)]
    pub unread_delay: Option<i64>,
    pub merge_unread: Option<bool>,
}

/// A webhook as it is stored.
#[derive(Clone)]
pub struct Webhook {
    pub id: WebhookId,
    pub tenant: TenantKey,
    pub url: Link,
    /// The types that it wants. Empty stands for all but `message.unread` and `report.created`.
    pub events: Vec<EventType>,
    /// The seconds for which a message must stay unread to cause `message.unread`.
    pub unread_delay: i64,
    /// Whether one `message.unread` stands for all that a member has unread in the conversation.
    pub merge_unread: bool,
    /// The key with which its requests are signed.
    pub secret: String,
    pub created_at: Timestamp,
    pub progress: WebhookProgress,
    /// A number that rises with each change of the row, so that a node can tell that someone else has changed it.
    pub saves: i64,
}

impl Webhook {
    /// Returns whether the unread delay has passed for this entry of the log.
    pub fn is_due(&self, entry: &Entry) -> bool {
        let delay = Duration::from_secs(self.unread_delay as u64);
        entry.wall.has_aged(delay, Timestamp::now())
    }

    pub fn wants(&self, kind: EventType) -> bool {
        if self.events.is_empty() {
            !matches!(kind, EventType::MessageUnread | EventType::ReportCreated)
        } else {
            self.events.contains(&kind)
        }
    }
}

/// How far an endpoint has been served. Its JSON is a stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct WebhookProgress {
    /// The last entry of the log whose event is dealt with.
    pub events: Cursor,
    /// The last entry whose `message.unread` requests are dealt with. It trails `events` by the delay.
    pub unread: Cursor,
    /// How far the message after `unread` has got. Its members are taken in the order in which they joined, and this is
    /// when the last one joined who is dealt with.
    pub unread_member: Option<Micros>,
    /// How many requests have failed in a row.
    pub failures: u32,
    /// When a request last failed, and why.
    pub last_error: Option<(Micros, String)>,
    /// The start of the endpoint's answer to that request. It may quote a message, so it is stored apart, encrypted.
    #[serde(skip)]
    pub last_answer: String,
    /// The request that keeps failing, and holds up all that follow.
    pub stuck_at: Option<WebhookRequest>,
    /// When a request last succeeded.
    pub delivered_at: Option<Micros>,
    /// When the webhook last lost events, by a skip or by falling behind the log's pruning.
    pub skipped_at: Option<Micros>,
}

/// Identifies one request to an endpoint: for an entry of the log, or to say that a member has its message unread.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct WebhookRequest {
    pub cursor: Cursor,
    /// For `message.unread`, when the member joined. No two members share that time, so it identifies them.
    pub member: Option<Micros>,
}

impl WebhookProgress {
    /// Moves past `request`, which was delivered or skipped.
    pub fn advance_past(&mut self, request: WebhookRequest) {
        match request.member {
            Some(_) => self.unread_member = request.member,
            None => self.events = request.cursor,
        }
        self.failures = 0;
        self.stuck_at = None;
    }
}
