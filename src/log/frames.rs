//! Turns log entries into frames, by filling in the messages, conversations and profiles as they are now.

use crate::{
    hub::{Delivery, Frame},
    model::{state::State, *},
    store::{Db, View},
};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// A page of replay or repair stops at the frame that takes it past this size.
const PAGE_BYTES: usize = 256 * 1024;
pub const PAGE_ENTRIES: usize = 256;

/// The messages in `known` are not read again.
pub async fn encode(db: &mut Db, tenant: TenantKey, entries: Vec<Entry>, known: &State) -> Result<Vec<Delivery>> {
    let mut subjects = Subjects::load(db, tenant, &entries, known).await?;
    // These entries are new, so only a missing row is a reason to ask.
    let lacking = conversations_of(entries.iter().filter(|entry| subjects.lacks_row(&entry.event)));
    subjects.deleted = db.deleted_among(&lacking).await?;
    subjects.merge_repeats(&entries);
    entries.into_iter().map(|entry| subjects.deliver(entry)).collect()
}

/// Reads the log in pages of a bounded size in bytes, although it is asked for by rows.
pub struct Pager {
    pub limit: usize,
    merges_repeats: bool,
}

impl Pager {
    /// An update of a large message gets a blank frame if a later one carries that message again.
    pub fn for_clients() -> Self {
        Self { limit: PAGE_ENTRIES, merges_repeats: true }
    }

    pub fn for_webhooks() -> Self {
        Self { limit: PAGE_ENTRIES, merges_repeats: false }
    }
    /// Encodes as many of `entries` as make a page, and at least one.
    pub async fn encode(&mut self, db: &mut Db, tenant: TenantKey, entries: Vec<Entry>) -> Result<Vec<Delivery>> {
        let nothing = State::default();
        let mut subjects = Subjects::load(db, tenant, &entries, &nothing).await?;
        // A deleted conversation's rows stay until they are purged, so finding them proves nothing.
        subjects.deleted = db.deleted_among(&conversations_of(entries.iter())).await?;
        if self.merges_repeats {
            subjects.merge_repeats(&entries);
        }
        let (mut page, mut bytes) = (Vec::with_capacity(entries.len()), 0);
        for entry in entries {
            let delivery = subjects.deliver(entry)?;
            bytes += delivery.frame.wire().len();
            page.push(delivery);
            if bytes > PAGE_BYTES {
                self.limit = page.len();
                return Ok(page);
            }
        }
        self.limit = (self.limit * 2).min(PAGE_ENTRIES);
        Ok(page)
    }
}

struct Subjects<'a> {
    known: &'a State,
    messages: HashMap<MessageId, Message>,
    conversations: HashMap<ConversationId, Conversation>,
    users: HashMap<UserId, User>,
    /// The entries whose frame a later one makes needless.
    repeated: HashSet<Position>,
    deleted: Vec<ConversationId>,
}

impl<'a> Subjects<'a> {
    async fn load(db: &mut Db, tenant: TenantKey, entries: &[Entry], known: &'a State) -> Result<Self> {
        let (mut messages, mut conversations, mut users) = (Vec::new(), Vec::new(), Vec::new());
        for Entry { event, .. } in entries {
            messages.extend(event.message_change().map(|change| change.message));
            match event {
                Event::MessageAppended(piece) => messages.push(piece.message),
                Event::ConversationAdded { conversation, .. } | Event::ConversationUpdated { conversation } => {
                    conversations.push(*conversation);
                }
                Event::MemberAdded(change) | Event::MemberUpdated(change) => users.push(change.user.clone()),
                _ => {}
            }
        }
        messages.retain(|&id| known.message(id).is_none());
        let messages = db.messages(&distinct(messages)).await?;
        let conversations =
            db.conversations(tenant, &distinct(conversations), View { user: None, with_text: true }).await?;
        let users = db.users(tenant, &distinct(users)).await?;
        Ok(Self {
            known,
            deleted: Vec::new(),
            messages: messages.into_iter().map(|message| (message.id, message)).collect(),
            conversations: conversations
                .into_iter()
                .map(|it| (it.id, Conversation { me: None, ..it.without_emails() }))
                .collect(),
            users: users.into_iter().map(|user| (user.id.clone(), user)).collect(),
            repeated: HashSet::default(),
        })
    }

    fn lacks_row(&self, event: &Event) -> bool {
        match event {
            Event::MessageAppended(piece) => self.message(piece.message).is_none(),
            Event::ConversationAdded { conversation, .. } | Event::ConversationUpdated { conversation } => {
                !self.conversations.contains_key(conversation)
            }
            _ => event.message_change().is_some_and(|change| self.message(change.message).is_none()),
        }
    }

    fn merge_repeats(&mut self, entries: &[Entry]) {
        let mut latest = HashMap::default();
        for entry in entries {
            let is_update = matches!(entry.event, Event::MessageUpdated(_) | Event::MessageAppended(_));
            if is_update && let Some(LoggedFrame::MessageUpdated { message, .. }) = self.frame(entry) {
                let earlier = latest.insert(message.id, entry.cursor.position).filter(|_| message.is_large());
                self.repeated.extend(earlier);
            }
        }
    }

    fn deliver(&self, entry: Entry) -> Result<Delivery> {
        let is_deleted = entry.event.conversation().is_some_and(|id| self.deleted.contains(&id));
        if matches!(entry.event.audience(), Audience::Nobody)
            || is_deleted
            || self.repeated.contains(&entry.cursor.position)
        {
            return Ok(Delivery { entry, frame: Frame::blank() });
        }

        let frame = self.frame(&entry).map(|frame| Frame::json(&frame));
        let frame = frame.ok_or_else(|| Error::bad_entry(entry.cursor.position, "it names a missing row"))?;
        Ok(Delivery { entry, frame })
    }

    fn message(&self, id: MessageId) -> Option<&Message> {
        self.known.message(id).map(Arc::as_ref).or_else(|| self.messages.get(&id))
    }

    fn frame<'e>(&'e self, entry: &'e Entry) -> Option<LoggedFrame<'e>> {
        use LoggedFrame as To;
        let cursor = entry.cursor;
        let message = |change: &MessageChange| self.message(change.message);
        let member = |change: &MemberChange| {
            let unknown = || User::new(change.user.clone(), Profile::default());
            change.member(self.users.get(&change.user).cloned().unwrap_or_else(unknown).without_email())
        };
        Some(match &entry.event {
            Event::Begun | Event::UserErased { .. } | Event::BanUpdated { .. } | Event::ReportCreated { .. } => {
                return None;
            }
            Event::MessageNew(change) => To::MessageNew { cursor, message: message(change)? },
            Event::MessageUpdated(change) => To::MessageUpdated { cursor, message: message(change)? },
            Event::MessageDeleted(change) => To::MessageDeleted { cursor, message: message(change)? },
            Event::MessageAppended(piece) => appended(cursor, piece, self.message(piece.message)?),
            Event::ReactionAdded(change) => reaction(cursor, change, true),
            Event::ReactionRemoved(change) => reaction(cursor, change, false),
            Event::ConversationAdded { conversation, .. } => {
                To::ConversationAdded { cursor, conversation: self.conversations.get(conversation)? }
            }
            Event::ConversationUpdated { conversation } => {
                To::ConversationUpdated { cursor, conversation: self.conversations.get(conversation)? }
            }
            Event::ConversationRemoved { conversation, .. } => {
                To::ConversationRemoved { cursor, conversation_id: *conversation }
            }
            Event::MemberAdded(change) => {
                To::MemberAdded { cursor, conversation_id: change.conversation, member: member(change) }
            }
            Event::MemberUpdated(change) => {
                To::MemberUpdated { cursor, conversation_id: change.conversation, member: member(change) }
            }
            Event::MemberRemoved { conversation, user } => {
                To::MemberRemoved { cursor, conversation_id: *conversation, user_id: user }
            }
            Event::Read { conversation, user, seq, .. } => {
                To::Read { cursor, conversation_id: *conversation, user_id: user, seq: *seq }
            }
            Event::MeUpdated { conversation, me, .. } => To::MeUpdated { cursor, conversation_id: *conversation, me },
            Event::BlockUpdated { other, blocks: Blocks { is_blocked, is_blocked_by }, .. } => {
                To::BlockUpdated { cursor, user_id: other, is_blocked: *is_blocked, is_blocked_by: *is_blocked_by }
            }
        })
    }
}

fn conversations_of<'a>(entries: impl Iterator<Item = &'a Entry>) -> Vec<ConversationId> {
    distinct(entries.filter_map(|entry| entry.event.conversation()))
}

/// The piece is cut from the body. Where that has changed since, the whole message is sent instead.
fn appended<'a>(cursor: Cursor, piece: &Appended, message: &'a Message) -> LoggedFrame<'a> {
    let Appended { conversation: conversation_id, message: message_id, offset, length, done, version } = *piece;
    let body = message.body.as_deref().filter(|_| message.has_original_body());
    match body.and_then(|body| body.get(offset..offset + length)) {
        Some(text) => LoggedFrame::MessageAppended { cursor, conversation_id, message_id, offset, text, done, version },
        None => LoggedFrame::MessageUpdated { cursor, message },
    }
}

fn reaction(cursor: Cursor, change: &ReactionChange, is_added: bool) -> LoggedFrame<'_> {
    let ReactionChange {
        conversation: conversation_id,
        message: message_id,
        user: ref user_id,
        ref emoji,
        count,
        version,
    } = *change;
    if is_added {
        LoggedFrame::ReactionAdded { cursor, conversation_id, message_id, user_id, emoji, count, version }
    } else {
        LoggedFrame::ReactionRemoved { cursor, conversation_id, message_id, user_id, emoji, count, version }
    }
}
