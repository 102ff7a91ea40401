//! Turns log entries into the frames that clients get.
//!
//! An entry holds ids and no text. Its frame is filled in with the message, conversation or profile as it is now, so
//! text that has been deleted is gone from replay too.

use crate::{
    fanout::{Delivery, Frame},
    model::{
        Appended, Audience, Blocks, Conversation, ConversationId, Cursor, Entry, Error, Event, LoggedFrame,
        MemberChange, Message, MessageChange, MessageId, Position, Profile, ReactionChange, Result, Summary, TenantKey,
        User, UserId, Visibility, distinct,
    },
    store::{Db, View},
};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// Messages that the caller has at hand, so that they need not be read from the database.
pub type KnownMessages = HashMap<MessageId, Arc<Message>>;

/// Returns the message that the event's frame is made from, if there is one.
pub fn message_shown_by(event: &Event) -> Option<MessageId> {
    match event {
        Event::MessageAppended(piece) => Some(piece.message),
        _ => event.message_change().map(|change| change.message),
    }
}

/// Returns the message that the event's frame or its summary is made from.
pub fn message_shown_or_summarized_by(event: &Event) -> Option<MessageId> {
    message_shown_by(event).or_else(|| event.mergeable()?.key.message)
}

/// The rows that must be read before some entries can be encoded.
#[derive(Default)]
pub struct NeededRows {
    messages: Vec<MessageId>,
    conversations: Vec<ConversationId>,
    users: Vec<UserId>,
}

impl NeededRows {
    /// Without `with_summaries`, a reaction gets a summary only if its message is at hand anyway.
    pub fn new(entries: &[Entry], known: &KnownMessages, with_summaries: bool) -> Self {
        let message_of = if with_summaries { message_shown_or_summarized_by } else { message_shown_by };
        let mut needed = Self::default();
        for Entry { event, .. } in entries {
            if let Some(message) = message_of(event)
                && !known.contains_key(&message)
            {
                needed.messages.push(message);
            }
            match event {
                Event::ConversationAdded { conversation, .. } | Event::ConversationUpdated { conversation } => {
                    needed.conversations.push(*conversation);
                }
                Event::MemberAdded(change) | Event::MemberUpdated(change) => needed.users.push(change.user.clone()),
                _ => {}
            }
        }
        needed
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.conversations.is_empty() && self.users.is_empty()
    }
}

/// Holds the rows that some entries name, and makes their frames.
pub struct FrameEncoder<'a> {
    known: &'a KnownMessages,
    messages: HashMap<MessageId, Message>,
    conversations: HashMap<ConversationId, Conversation>,
    users: HashMap<UserId, User>,
    /// The entries whose frame a later one makes needless. They get a blank frame.
    superseded: HashSet<Position>,
    /// The conversations that have been deleted. Their entries get a blank frame too.
    pub deleted: Vec<ConversationId>,
}

impl<'a> FrameEncoder<'a> {
    /// Makes an encoder for entries that need no rows but the `known` messages.
    pub fn new(known: &'a KnownMessages) -> Self {
        Self {
            known,
            messages: HashMap::default(),
            conversations: HashMap::default(),
            users: HashMap::default(),
            superseded: HashSet::default(),
            deleted: Vec::new(),
        }
    }

    pub async fn load(db: &mut Db, tenant: TenantKey, needed: NeededRows, known: &'a KnownMessages) -> Result<Self> {
        let NeededRows { messages, conversations, users } = needed;
        let messages = db.messages(&distinct(messages)).await?;
        let view = View { user: None, with_text: true };
        let conversations = db.conversations(tenant, &distinct(conversations), view).await?;
        let users = db.users(tenant, &distinct(users)).await?;

        // Every member gets the same frame, so it holds nothing that is for one member or for the backend alone.
        let for_all = |conversation: Conversation| Conversation { me: None, ..conversation.without_emails() };
        Ok(Self {
            messages: messages.into_iter().map(|message| (message.id, message)).collect(),
            conversations: conversations.into_iter().map(|found| (found.id, for_all(found))).collect(),
            users: users.into_iter().map(|user| (user.id.clone(), user)).collect(),
            ..Self::new(known)
        })
    }

    /// Tells whether the event names a message or a conversation that was not found.
    pub fn lacks_row(&self, event: &Event) -> bool {
        match event {
            Event::ConversationAdded { conversation, .. } | Event::ConversationUpdated { conversation } => {
                !self.conversations.contains_key(conversation)
            }
            _ => message_shown_by(event).is_some_and(|id| self.message(id).is_none()),
        }
    }

    /// Notes each update of a large message that a later entry repeats. Both would carry the same current text.
    pub fn find_superseded(&mut self, entries: &[Entry]) {
        let mut latest = HashMap::default();
        for entry in entries {
            if !matches!(entry.event, Event::MessageUpdated(_) | Event::MessageAppended(_)) {
                continue;
            }
            let Some(LoggedFrame::MessageUpdated { message, .. }) = self.frame(entry) else { continue };
            let earlier = latest.insert(message.id, entry.cursor.position);
            if let Some(earlier) = earlier
                && message.is_large()
            {
                self.superseded.insert(earlier);
            }
        }
    }

    pub fn encode_all(&mut self, entries: Vec<Entry>) -> Result<Vec<Delivery>> {
        self.find_superseded(&entries);
        entries.into_iter().map(|entry| self.encode(entry)).collect()
    }

    pub fn encode(&self, entry: Entry) -> Result<Delivery> {
        let has_no_audience = matches!(entry.event.audience(), Audience::Nobody);
        let is_deleted = entry.event.conversation().is_some_and(|id| self.deleted.contains(&id));
        if has_no_audience || is_deleted || self.superseded.contains(&entry.cursor.position) {
            return Ok(Delivery::blank(entry));
        }

        let Some(frame) = self.frame(&entry) else {
            return Err(Error::bad_entry(entry.cursor.position, "it names a missing row"));
        };
        let frame = Frame::json(&frame);
        Ok(Delivery { frame, viewer_frame: self.viewer_frame(&entry), summary: self.summary(&entry.event), entry })
    }

    /// A group that is no longer open gets none, since its present state may be newer than the viewers' right to look.
    fn viewer_frame(&self, entry: &Entry) -> Option<Frame> {
        let Event::ConversationUpdated { conversation } = &entry.event else { return None };
        let conversation = self.conversations.get(conversation).filter(|found| found.visibility == Visibility::Open)?;
        let conversation = Conversation { me: None, ..conversation.clone().for_viewer() };
        Some(Frame::json(&LoggedFrame::ConversationUpdated { cursor: entry.cursor, conversation: &conversation }))
    }

    fn summary(&self, event: &Event) -> Option<Summary> {
        let Some(id) = event.mergeable()?.key.message else { return event.member_count().map(Summary::MemberCount) };
        let message = self.message(id)?;
        Some(Summary::Reactions { message: id, reactions: message.reactions.clone(), version: message.version })
    }

    fn message(&self, id: MessageId) -> Option<&Message> {
        self.known.get(&id).map(Arc::as_ref).or_else(|| self.messages.get(&id))
    }

    /// Returns `None` if a row is missing, or if the event has no frame.
    fn frame<'e>(&'e self, entry: &'e Entry) -> Option<LoggedFrame<'e>> {
        use LoggedFrame as To;
        let cursor = entry.cursor;
        let message = |change: &MessageChange| self.message(change.message);
        let member = |change: &MemberChange| {
            let unknown = || User::new(change.user.clone(), Profile::default());
            let user = self.users.get(&change.user).cloned().unwrap_or_else(unknown);
            change.member(user.without_email())
        };
        Some(match &entry.event {
            Event::Begun
            | Event::UserErased { .. }
            | Event::BanUpdated { .. }
            | Event::ReportCreated { .. }
            | Event::ViewingEnded { .. } => {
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
            Event::MemberRemoved { conversation, user, .. } => {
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

pub fn conversations_of<'a>(entries: impl Iterator<Item = &'a Entry>) -> Vec<ConversationId> {
    distinct(entries.filter_map(|entry| entry.event.conversation()))
}

/// Cuts a streamed piece out of the message's body. If the body has been edited since, the whole message goes instead.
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
        ..
    } = *change;
    if is_added {
        LoggedFrame::ReactionAdded { cursor, conversation_id, message_id, user_id, emoji, count, version }
    } else {
        LoggedFrame::ReactionRemoved { cursor, conversation_id, message_id, user_id, emoji, count, version }
    }
}
