//! The types that every layer shares. Nothing here does I/O, or decides what a command may do.
//!
//! A type that derives `ToSchema` is part of the API, and its doc comments are published in the OpenAPI document.
//! Remarks about the code of such a type are therefore plain `//` comments.

mod actor;
mod attachment;
mod audit;
mod ban;
mod check;
mod controls;
mod conversation;
mod cursor;
mod device;
mod error;
mod frame;
mod ids;
pub mod limits;
mod member;
mod message;
mod metadata;
pub mod named;
mod project;
mod rates;
mod reaction;
mod report;
mod settings;
pub mod state;
pub mod stored;
mod summary;
mod text;
mod time;
mod unread;
mod user;
mod webhook;
mod webhook_progress;

pub(crate) use self::controls::controls_patch;
pub use self::{
    actor::Actor,
    attachment::{Attachment, Upload},
    audit::{AuditAction, AuditEntry},
    ban::{Ban, NewBan},
    check::{MessageCheck, NewMessageCheck, OnFailure},
    controls::{Controls, ControlsPatch, Posting, ViewingEnd, Visibility},
    conversation::{
        Context, Conversation, ConversationKind, ConversationPatch, ConversationStatus, NewConversation,
        PublicConversation,
    },
    cursor::Cursor,
    device::{
        ApnsEnvironment, Device, DeviceAddress, DeviceState, ProviderName, PushHistory, PushOutcome, PushProvider,
        PushVerdict, Subscription, SubscriptionKeys,
    },
    error::{Code, Error, Result, unless_deleted},
    frame::{Ack, CloseReason, LiveFrame, LoggedFrame},
    ids::{
        AttachmentId, AuditId, ConversationId, DEFAULT_TENANT, DeviceId, MessageId, Position, ReportId, Seq,
        TENANT_ID_BYTES, TenantKey, WebhookId, is_tenant_id,
    },
    member::{Blocks, InboxState, Me, MePatch, Member, MemberPatch, Notify, Role},
    message::{DmType, Message, MessagePatch, MessageStatus, NewMessage, Piece, StreamState},
    metadata::Metadata,
    project::{Project, ProjectId},
    rates::{Budget, Rate, RateLimits},
    reaction::{Reaction, ReactionCount, ReactionPlace},
    report::{NewReport, Report, ReportState},
    settings::{Settings, SettingsPatch},
    stored::event::{Appended, Audience, Entry, Event, MemberChange, MessageChange, ReactionChange, UnreadEffect},
    summary::{LargeGroups, MergeableEvent, SUMMARY_LAG, SUMMARY_LAG_POSITIONS, Summary, SummaryKey},
    text::{
        ClientId, ContextId, ForeignId, GivenClientId, GivenContextId, GivenUserId, Label, Link, Note, UserId, Word,
        distinct,
    },
    time::{CLOCK_SKEW, Micros, Timestamp, exact, exact_option},
    unread::{Badge, Counts, ReadState, Standing, Unread, has_seen},
    user::{Profile, User},
    webhook::{EventType, NewWebhook, Webhook, WebhookBacklog, WebhookPatch},
    webhook_progress::{DeferredLane, WebhookLane, WebhookPass, WebhookProgress, WebhookRequest},
};

/// Reads a field of a merge patch, in which an absent field is `None` and keeps its value, and `null` is `Some(None)`
/// and clears it.
fn nullable<'de, D, T>(deserializer: D) -> Result<Option<Option<T>>, D::Error>
where
    D: serde::Deserializer<'de>,
    T: serde::Deserialize<'de>,
{
    serde::Deserialize::deserialize(deserializer).map(Some)
}
