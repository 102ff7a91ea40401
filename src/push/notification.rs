//! Composes what a push says: its title, its body and the badge count.
//!
//! The queue of pushes holds no text and no count. They are read here just before sending, so a push never shows a
//! message that has been read or deleted meanwhile. Each provider then puts the result into its own format.

use crate::{
    model::{
        ConversationId, ConversationKind, Device, Message, MessageId, Result, TenantKey, Timestamp, User, distinct,
    },
    store::{Db, DuePush, PUSH_LIFETIME, View},
};
use foldhash::HashMap;
use serde::Serialize;
use serde_json::Value;
use std::{sync::Arc, time::Duration};

/// The sender's name and the group's title are each cut to this length.
const TITLE_PART_BYTES: usize = 128;
/// No provider takes a larger payload, so a longer body could never be sent.
const BODY_BYTES: usize = 4096;
const DEFAULT_TITLE: &str = "New message";

/// The visible part of a push. Only a test push lacks the two ids.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Notification {
    pub title: String,
    pub body: String,
    pub conversation_id: Option<ConversationId>,
    pub message_id: Option<MessageId>,
}

/// One push for one device, ready for a provider to send.
pub struct OutgoingPush {
    pub device: Device,
    /// A push without a notification is silent, and only sets the badge.
    pub notification: Option<Arc<Notification>>,
    /// This is the user's unread total, for the app's icon.
    pub badge: i64,
    /// The provider may keep the push this long for a device that is offline.
    pub lifetime: Duration,
}

impl Notification {
    /// Without `has_preview`, the notification gives away no name and no text.
    fn for_message(message: &Message, sender: Option<&User>, group_title: Option<&str>, has_preview: bool) -> Self {
        let title = if has_preview { preview_title(sender, group_title) } else { None };
        let body = if has_preview { message.body.as_deref() } else { None };
        Self {
            title: title.unwrap_or_else(|| DEFAULT_TITLE.into()),
            body: truncate(body.unwrap_or_default(), BODY_BYTES).into(),
            conversation_id: Some(message.conversation_id),
            message_id: Some(message.id),
        }
    }
}

/// Returns "Sender · Group", or whichever of the two is known.
fn preview_title(sender: Option<&User>, group_title: Option<&str>) -> Option<String> {
    let sender_name = sender.and_then(|user| {
        let names = [user.display_name.as_deref(), user.username.as_deref(), Some(&*user.id)];
        names.into_iter().flatten().find(|name| !is_blank(name))
    });
    let group_title = group_title.filter(|title| !is_blank(title));

    let parts: Vec<_> =
        [sender_name, group_title].into_iter().flatten().map(|part| truncate(part, TITLE_PART_BYTES)).collect();
    if parts.is_empty() { None } else { Some(parts.join(" · ")) }
}

fn is_blank(text: &str) -> bool {
    text.trim().is_empty()
}

fn truncate(text: &str, max_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(max_bytes)]
}

impl OutgoingPush {
    /// Returns the key by which a later push replaces this one on the device. Each conversation has its own.
    pub fn collapse_key(&self) -> String {
        let Some(notification) = &self.notification else { return "badge".into() };
        match notification.conversation_id {
            Some(id) => id.0.simple().to_string(),
            None => "test".into(),
        }
    }

    /// Builds a provider's payload from the notification's body, which is shortened until the JSON fits `max_bytes`.
    pub fn fit_payload(&self, max_bytes: usize, build_payload: impl Fn(&str) -> Value) -> Value {
        let body = self.notification.as_ref().map_or("", |notification| &notification.body);
        let fits = |payload: &Value| payload.to_string().len() <= max_bytes;
        let full_payload = build_payload(body);
        if fits(&full_payload) {
            return full_payload;
        }

        // JSON's escapes make the size hard to predict, so a binary search finds the longest start that fits.
        let lengths: Vec<_> = body.char_indices().map(|(index, _)| index).collect();
        let fitting_count = lengths.partition_point(|&length| fits(&build_payload(&body[..length])));
        let longest = lengths[..fitting_count].last().copied().unwrap_or(0);
        build_payload(&body[..longest])
    }
}

/// Returns a push for each of `due`, in the same order, or `None` where there is nothing to send any more.
pub(super) async fn compose_pushes(
    db: &mut Db,
    tenant: TenantKey,
    due: &[DuePush],
    has_preview: bool,
) -> Result<Vec<Option<OutgoingPush>>> {
    let users: Vec<_> = due.iter().map(|due| due.device.user.clone()).collect();
    let badges = db.unread_totals(tenant, &users).await?;
    let message_ids = distinct(due.iter().filter_map(|due| due.message));
    let notifications = load_notifications(db, tenant, &message_ids, has_preview).await?;

    Ok(due.iter().zip(badges).map(|(due, badge)| compose_push(due, badge, &notifications)).collect())
}

/// Returns `None` if the push has expired, may not go to this device, or would tell it nothing new.
fn compose_push(
    due: &DuePush,
    badge: i64,
    notifications: &HashMap<MessageId, Arc<Notification>>,
) -> Option<OutgoingPush> {
    let notification = due.message.and_then(|id| notifications.get(&id).cloned());
    let changes_badge = due.device.badge.is_some_and(|shown| shown != badge);
    let has_news = notification.is_some() || changes_badge;
    if !has_news || !due.is_allowed {
        return None;
    }

    let age = Timestamp::now().since(due.queued.cause.at);
    let lifetime = PUSH_LIFETIME.checked_sub(age)?;
    Some(OutgoingPush { device: due.device.clone(), notification, badge, lifetime })
}

/// Builds a notification for each of the messages that can be read and still counts towards unread totals.
async fn load_notifications(
    db: &mut Db,
    tenant: TenantKey,
    message_ids: &[MessageId],
    has_preview: bool,
) -> Result<HashMap<MessageId, Arc<Notification>>> {
    let messages = db.intact_messages(message_ids).await?;
    let sender_ids = distinct(messages.iter().filter_map(|message| message.sender_id.clone()));
    let senders = db.users(tenant, &sender_ids).await?;
    let conversation_ids = distinct(messages.iter().map(|message| message.conversation_id));
    let conversations = db.conversations(tenant, &conversation_ids, View { user: None, with_text: false }).await?;

    let mut notifications = HashMap::default();
    for message in messages.iter().filter(|message| message.counted()) {
        let sender = senders.iter().find(|user| message.sender_id.as_ref() == Some(&user.id));
        let group_title = conversations
            .iter()
            .find(|conversation| conversation.id == message.conversation_id)
            .filter(|conversation| conversation.kind == ConversationKind::Group)
            .and_then(|group| group.title.as_deref());
        let notification = Notification::for_message(message, sender, group_title, has_preview);
        notifications.insert(message.id, Arc::new(notification));
    }
    Ok(notifications)
}
