//! What a push says.

use crate::{
    model::{
        ConversationId, ConversationKind, Device, Message, MessageId, Result, TenantKey, Timestamp, User, distinct,
    },
    store::{Db, Due, PUSH_LIFETIME, View},
};
use foldhash::HashMap;
use serde::Serialize;
use serde_json::Value;
use std::{sync::Arc, time::Duration};

const TITLE_BYTES: usize = 256;
const BODY_BYTES: usize = 4096;
const NAMELESS: &str = "New message";

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Notification {
    pub title: String,
    pub body: String,
    /// A test push lacks these.
    pub conversation_id: Option<ConversationId>,
    pub message_id: Option<MessageId>,
}

/// One push for one device.
pub struct Parcel {
    pub device: Device,
    /// `None` only sets the badge.
    pub notice: Option<Arc<Notification>>,
    pub badge: i64,
    /// How long the provider may keep it for a device that is off.
    pub lifetime: Duration,
}

impl Notification {
    fn of(message: &Message, sender: Option<&User>, group: Option<&str>, has_preview: bool) -> Self {
        fn shown(text: &&str) -> bool {
            !text.trim().is_empty()
        }
        let names = sender.map(|it| [it.display_name.as_deref(), it.username.as_deref(), Some(&*it.id)]);
        let name = names.into_iter().flatten().flatten().find(shown);
        let parts = [name, group.filter(shown)].into_iter().flatten().filter(|_| has_preview);
        let title = parts.map(|part| cut(part, TITLE_BYTES / 2)).collect::<Vec<_>>().join(" · ");
        Self {
            title: if title.is_empty() { NAMELESS.into() } else { title },
            body: cut(message.body.as_deref().filter(|_| has_preview).unwrap_or_default(), BODY_BYTES).into(),
            conversation_id: Some(message.conversation_id),
            message_id: Some(message.id),
        }
    }
}

impl Parcel {
    /// A later push with the same key replaces it on the device.
    pub fn collapse_key(&self) -> String {
        let Some(notice) = &self.notice else { return "badge".into() };
        notice.conversation_id.map_or("test".into(), |id| id.0.simple().to_string())
    }

    /// What `form` makes of the longest start of the body that keeps its JSON within `most_bytes`.
    pub fn fit(&self, most_bytes: usize, form: impl Fn(&str) -> Value) -> Value {
        let body = self.notice.as_ref().map_or("", |notice| &notice.body);
        let fits = |value: &Value| value.to_string().len() <= most_bytes;
        Some(form(body)).filter(fits).unwrap_or_else(|| {
            let ends: Vec<_> = body.char_indices().map(|(end, _)| end).collect();
            let fitting = ends.partition_point(|&end| fits(&form(&body[..end])));
            form(&body[..ends[..fitting].last().copied().unwrap_or(0)])
        })
    }
}

fn cut(text: &str, most_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(most_bytes)]
}

/// A parcel for each, as things stand now. `None` where there is nothing to say any more.
pub(super) async fn pack(
    db: &mut Db,
    tenant: TenantKey,
    due: &[Due],
    has_preview: bool,
) -> Result<Vec<Option<Parcel>>> {
    let totals = db.unread_totals(tenant, &due.iter().map(|it| it.device.user.clone()).collect::<Vec<_>>()).await?;
    let notices = notices(db, tenant, &distinct(due.iter().filter_map(|it| it.message)), has_preview).await?;
    let pack = |(Due { queued, device, message, is_allowed }, badge): (&Due, i64)| {
        let notice = message.and_then(|id| notices.get(&id).cloned());
        let is_news = notice.is_some() || device.badge.is_some_and(|shown| shown != badge);
        let lifetime = PUSH_LIFETIME.checked_sub(Timestamp::now().since(queued.occasion.at))?;
        (is_news && *is_allowed).then(|| Parcel { device: device.clone(), notice, badge, lifetime })
    };
    Ok(due.iter().zip(totals).map(pack).collect())
}

async fn notices(
    db: &mut Db,
    tenant: TenantKey,
    ids: &[MessageId],
    has_preview: bool,
) -> Result<HashMap<MessageId, Arc<Notification>>> {
    let messages = db.intact_messages(ids).await?;
    let senders = db.users(tenant, &distinct(messages.iter().filter_map(|it| it.sender_id.clone()))).await?;
    let ids = distinct(messages.iter().map(|it| it.conversation_id));
    let conversations = db.conversations(tenant, &ids, View { user: None, with_text: false }).await?;
    let notice = |message: &Message| {
        let sender = senders.iter().find(|user| message.sender_id.as_ref() == Some(&user.id));
        let group =
            conversations.iter().find(|it| it.id == message.conversation_id && it.kind == ConversationKind::Group);
        (message.id, Arc::new(Notification::of(message, sender, group.and_then(|it| it.title.as_deref()), has_preview)))
    };
    Ok(messages.iter().filter(|message| message.counted()).map(notice).collect())
}
