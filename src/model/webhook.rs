//! Webhooks, which send a tenant's events to an endpoint of the app: their event types and their settings.
//!
//! A webhook follows the tenant's log at two places. One sends events as they come. The other trails it by a delay, and
//! sends `message.unread` for each member who has still not read a message by then.

use super::{
    Event, Link, Position, TenantKey, Timestamp, WebhookId, WebhookPass, WebhookProgress, named::named_enum, nullable,
};
use serde::Deserialize;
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
    /// How many requests may be under way at once; 1 by default. Above 1, order holds only within each conversation.
    #[schema(minimum = 1, maximum = 64)]
    pub concurrency: Option<i64>,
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
    #[schema(minimum = 1, maximum = 64)]
    pub concurrency: Option<i64>,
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
    /// How many requests may be under way at once. It is at least 1.
    pub concurrency: usize,
    /// The key with which its requests are signed.
    pub secret: String,
    pub created_at: Timestamp,
    pub progress: WebhookProgress,
    /// A number that rises with each change of the row, so that a node can tell that someone else has changed it.
    pub saves: i64,
}

impl Webhook {
    /// Returns how long after an entry of the log the pass's requests for it fall due.
    pub fn delay(&self, pass: WebhookPass) -> Duration {
        match pass {
            WebhookPass::Logged => Duration::ZERO,
            WebhookPass::Unread => Duration::from_secs(self.unread_delay as u64),
        }
    }

    pub fn wants(&self, kind: EventType) -> bool {
        if self.events.is_empty() {
            !matches!(kind, EventType::MessageUnread | EventType::ReportCreated)
        } else {
            self.events.contains(&kind)
        }
    }
}

/// What is due for a webhook, and has not been dealt with.
pub struct WebhookBacklog {
    /// The first entry of the log that is owed.
    pub first: Position,
    /// How long the oldest event has been due.
    pub lag: Duration,
}
