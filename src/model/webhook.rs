use super::{Cursor, Entry, Event, Link, Micros, TenantKey, Timestamp, WebhookId, named::named_enum, nullable};
use serde::{Deserialize, Serialize};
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
    pub fn of(event: &Event) -> Option<Self> {
        Some(match event {
            Event::Begun | Event::UserErased { .. } | Event::BanUpdated { .. } => return None,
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

#[derive(Clone)]
pub struct Webhook {
    pub id: WebhookId,
    pub tenant: TenantKey,
    pub url: Link,
    /// Empty for all logged events.
    pub events: Vec<EventType>,
    pub unread_delay: i64,
    pub merge_unread: bool,
    pub secret: String,
    pub created_at: Timestamp,
    pub progress: Progress,
    /// Rises with each change of the row.
    pub saves: i64,
}

impl Webhook {
    /// Whether the unread delay has passed for this entry.
    pub fn is_due(&self, entry: &Entry) -> bool {
        entry.wall.has_aged(std::time::Duration::from_secs(self.unread_delay as u64), Timestamp::now())
    }
    pub fn wants(&self, kind: EventType) -> bool {
        self.events.contains(&kind)
            || (self.events.is_empty() && !matches!(kind, EventType::MessageUnread | EventType::ReportCreated))
    }
}

/// How far an endpoint has been served. Its JSON is a stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub events: Cursor,
    /// Trails `events` by the delay.
    pub unread: Cursor,
    /// When the last member joined who was told of the message after `unread`.
    pub unread_member: Option<Micros>,
    /// In a row.
    pub failures: u32,
    pub last_error: Option<(Micros, String)>,
    /// How the endpoint's answer began. It may quote a message, so it is stored sealed.
    #[serde(skip)]
    pub last_answer: String,
    /// The request that fails now.
    pub stuck_at: Option<Request>,
    pub delivered_at: Option<Micros>,
    pub skipped_at: Option<Micros>,
}

/// One request to an endpoint: for an entry of the log, or to say that a member has its message unread.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub cursor: Cursor,
    /// When that member joined.
    pub member: Option<Micros>,
}

impl Progress {
    /// Goes on to what follows `request`.
    pub fn pass(&mut self, request: Request) {
        match request.member {
            Some(_) => self.unread_member = request.member,
            None => self.events = request.cursor,
        }
        (self.failures, self.stuck_at) = (0, None);
    }
}
