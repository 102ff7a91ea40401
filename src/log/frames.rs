//! Turns log entries into frames, by filling in the messages, conversations and profiles as they are now.

use crate::{
    fanout::{Delivery, Frame},
    model::{
        Appended, Audience, Blocks, Conversation, ConversationId, Cursor, Entry, Error, Event, LoggedFrame,
        MemberChange, Message, MessageChange, MessageId, Position, Profile, ReactionChange, Result, TenantKey, User,
        UserId, distinct,
    },
    store::{Db, View},
};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// A page of replay or repair stops at the frame that takes it past this size.
const PAGE_BYTES: usize = 256 * 1024;
pub const PAGE_ENTRIES: usize = 256;

pub type KnownMessages = HashMap<MessageId, Arc<Message>>;

/// The messages in `known` are not read again.
pub async fn encode(
    db: &mut Db,
    tenant: TenantKey,
    entries: Vec<Entry>,
    known: &KnownMessages,
) -> Result<Vec<Delivery>> {
    let mut subjects = Subjects::load(db, tenant, &entries, known).await?;
    // These entries are new, so only a missing row is a reason to ask.
    let lacking = conversations_of(entries.iter().filter(|entry| subjects.lacks_row(&entry.event)));
    subjects.deleted = db.deleted_among(&lacking).await?;
    subjects.deliver_all(entries)
}

/// For entries whose frames show nothing but the messages in `known`.
pub fn encode_known(entries: Vec<Entry>, known: &KnownMessages) -> Result<Vec<Delivery>> {
    Subjects::only(known).deliver_all(entries)
}

pub fn message_shown_by(event: &Event) -> Option<MessageId> {
    match event {
        Event::MessageAppended(piece) => Some(piece.message),
        _ => event.message_change().map(|change| change.message),
    }
}

/// The rows that must be read for some entries' frames.
#[derive(Default)]
pub struct Shown {
    messages: Vec<MessageId>,
    conversations: Vec<ConversationId>,
    users: Vec<UserId>,
}

impl Shown {
    pub fn new(entries: &[Entry], known: &KnownMessages) -> Self {
        let mut shown = Self::default();
        for Entry { event, .. } in entries {
            shown.messages.extend(message_shown_by(event).filter(|id| !known.contains_key(id)));
            match event {
                Event::ConversationAdded { conversation, .. } | Event::ConversationUpdated { conversation } => {
                    shown.conversations.push(*conversation);
                }
                Event::MemberAdded(change) | Event::MemberUpdated(change) => shown.users.push(change.user.clone()),
                _ => {}
            }
        }
        shown
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.conversations.is_empty() && self.users.is_empty()
    }
}

/// Reads the log in pages of a bounded size in bytes, although it is asked for by rows.
pub struct LogPager {
    pub limit: usize,
    merges_repeats: bool,
}

impl LogPager {
    /// An update of a large message gets a blank frame if a later one carries that message again.
    pub fn for_clients() -> Self {
        Self { limit: PAGE_ENTRIES, merges_repeats: true }
    }

    pub fn for_webhooks() -> Self {
        Self { limit: PAGE_ENTRIES, merges_repeats: false }
    }
    /// Encodes as many of `entries` as make a page, and at least one.
    pub async fn encode(&mut self, db: &mut Db, tenant: TenantKey, entries: Vec<Entry>) -> Result<Vec<Delivery>> {
        let nothing = KnownMessages::default();
        let mut subjects = Subjects::load(db, tenant, &entries, &nothing).await?;
        // A deleted conversation's rows stay until they are purged, so finding them proves nothing.
        subjects.deleted = db.deleted_among(&conversations_of(entries.iter())).await?;
        if self.merges_repeats {
            subjects.merge_repeats(&entries);
        }
        let mut page = Vec::with_capacity(entries.len());
        let mut bytes = 0;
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
    known: &'a KnownMessages,
    messages: HashMap<MessageId, Message>,
    conversations: HashMap<ConversationId, Conversation>,
    users: HashMap<UserId, User>,
    /// The entries whose frame a later one makes needless.
    repeated: HashSet<Position>,
    deleted: Vec<ConversationId>,
}

impl<'a> Subjects<'a> {
    fn only(known: &'a KnownMessages) -> Self {
        Self {
            known,
            messages: HashMap::default(),
            conversations: HashMap::default(),
            users: HashMap::default(),
            repeated: HashSet::default(),
            deleted: Vec::new(),
        }
    }

    async fn load(db: &mut Db, tenant: TenantKey, entries: &[Entry], known: &'a KnownMessages) -> Result<Self> {
        let Shown { messages, conversations, users } = Shown::new(entries, known);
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

    fn deliver_all(&mut self, entries: Vec<Entry>) -> Result<Vec<Delivery>> {
        self.merge_repeats(&entries);
        entries.into_iter().map(|entry| self.deliver(entry)).collect()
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
        self.known.get(&id).map(Arc::as_ref).or_else(|| self.messages.get(&id))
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
