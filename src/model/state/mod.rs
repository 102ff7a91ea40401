//! What passes between the store and the rules while a batch of commands is written.
//!
//! The rules name their [`Needs`], the store loads those into a [`State`], and the rules change it and list their
//! [`Changes`] for the store to save.

mod markers;
mod rows;

pub use self::{
    markers::{EarlierCount, Marker, MarkerSpan},
    rows::{
        Account, ConversationDetails, ConversationIdentity, ConversationKey, ConversationState, FormerMember, Head,
        Membership, MessageText, ReactionKey, Receipt, Recount, ReportKey, SendKey, Tally,
    },
};

use super::{
    AttachmentId, Ban, Blocks, ConversationId, Counts, Entry, Message, MessageChange, MessageId, Position, ProjectId,
    Report, Seq, Timestamp, UnreadEffect, Upload, UserId,
};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// The rows of one tenant that are in memory. The writer keeps most of them from one batch to the next, as its cache.
/// In these maps a missing key has not been loaded, and `None` marks what was looked for and does not exist.
#[derive(Default)]
#[cfg_attr(test, derive(Clone))]
pub struct State {
    pub conversations: HashMap<ConversationId, Option<ConversationState>>,
    /// Each conversation's title and metadata, which only a few commands need.
    pub details: HashMap<ConversationId, Option<ConversationDetails>>,
    /// The conversation that has each unique key.
    pub keys: HashMap<ConversationKey, Option<ConversationId>>,
    pub messages: HashMap<MessageId, Option<Arc<Message>>>,
    /// The messages that this writer has sent, by conversation and number. They let most moves of a read marker be
    /// counted without a query.
    pub sent_here: HashMap<(ConversationId, Seq), MessageId>,
    /// The message that each conversation would show as its last if the present last one were deleted.
    pub shown_before: HashMap<ConversationId, Seq>,
    /// The message that was sent with each `clientId`, by which a repeated send is recognised.
    pub sent: HashMap<SendKey, Option<MessageId>>,
    /// The time at which each reaction was made.
    pub reactions: HashMap<ReactionKey, Option<Timestamp>>,
    /// The messages all of whose reactions are in `reactions`.
    pub whole_reactions: HashSet<MessageId>,
    /// The files that are uploaded and not yet sent.
    pub uploads: HashMap<AttachmentId, Option<Upload>>,
    /// Whether the first user of each pair blocks the second.
    pub blocks: HashMap<(UserId, UserId), bool>,
    /// How many others each user blocks.
    pub block_counts: HashMap<UserId, i64>,
    /// When each user's ban ends, which is [`Timestamp::MAX`] if it has no end.
    pub bans: HashMap<UserId, Option<Timestamp>>,
    pub project_owners: HashMap<ProjectId, Option<UserId>>,
    pub accounts: HashMap<UserId, Account>,
    /// What is kept of memberships that have ended, and of viewers.
    pub former_members: HashMap<(ConversationId, UserId), Option<FormerMember>>,
    /// How many messages are pinned in each conversation.
    pub pins: HashMap<ConversationId, i64>,
    pub reports: HashMap<ReportKey, Option<Report>>,
    /// What would be unread if a member's read marker moved to each place, as of the start of the batch.
    pub unread_above: HashMap<Marker, Counts>,
    /// How many messages the database has looked at to fill `unread_above`. A batch may count only so many.
    pub messages_counted: u64,
    /// The members who are next in line to own each group, in order. Their memberships are loaded, and so are those of
    /// two of its owners.
    pub successors: HashMap<ConversationId, Vec<UserId>>,
    /// The conversations all of whose members were loaded for this batch.
    pub all_members: HashSet<ConversationId>,
    /// Roughly the bytes of the messages and details that were loaded since the cache last took note of its size.
    pub bytes_loaded: usize,
}

impl State {
    pub fn conversation(&self, id: ConversationId) -> Option<&ConversationState> {
        self.conversations.get(&id)?.as_ref()
    }

    pub fn conversation_mut(&mut self, id: ConversationId) -> Option<&mut ConversationState> {
        self.conversations.get_mut(&id)?.as_mut()
    }

    pub fn member(&self, id: ConversationId, user: &UserId) -> Option<&Membership> {
        self.conversation(id)?.member(user)
    }

    /// Notes that a conversation does not exist. That replaces a cached one, which has been deleted since.
    pub fn mark_missing(&mut self, id: ConversationId) {
        self.conversations.insert(id, None);
    }

    pub fn message(&self, id: MessageId) -> Option<&Arc<Message>> {
        self.messages.get(&id)?.as_ref()
    }

    /// Returns what would be unread above `marker`, or `None` if more than `limit` messages lie above it or any of them
    /// is not in `sent_here`.
    pub fn count_in_memory(&self, marker: &Marker, limit: u64) -> Option<Counts> {
        let last_seq = self.conversation(marker.conversation)?.tally.last_seq;
        if last_seq.0.abs_diff(marker.seq.0) > limit {
            return None;
        }

        let mut counts = Counts::default();
        for seq in marker.seq.0 + 1..=last_seq.0 {
            let id = self.sent_here.get(&(marker.conversation, Seq(seq)))?;
            let sending = MessageChange::new(UnreadEffect::default(), self.message(*id)?);
            counts = counts + sending.effect_on(&marker.user, marker.seq);
        }
        Some(counts)
    }

    /// Returns what is kept of the user's ended membership, or a blank record if they never had one.
    pub fn former_member_or_default(&self, id: ConversationId, user: &UserId) -> FormerMember {
        self.former_member(id, user).unwrap_or_default()
    }

    pub fn former_member(&self, id: ConversationId, user: &UserId) -> Option<FormerMember> {
        *self.former_members.get(&(id, user.clone()))?
    }

    /// Returns the record of a user who is no member of an open group, even if they were removed from it.
    ///
    /// It is `None` too if their rows are not loaded, as when the group was opened earlier in this batch. Their command
    /// is then refused as if it had come first.
    pub fn viewer(&self, id: ConversationId, user: &UserId) -> Option<FormerMember> {
        let conversation = self.conversation(id)?;
        if !conversation.is_open() || conversation.members.get(user)?.is_some() {
            return None;
        }
        Some(self.former_members.get(&(id, user.clone()))?.unwrap_or_default())
    }

    pub fn blocks_between(&self, user: &UserId, other: &UserId) -> Blocks {
        let blocks = |from: &UserId, to: &UserId| self.blocks.get(&(from.clone(), to.clone())) == Some(&true);
        Blocks { is_blocked: blocks(user, other), is_blocked_by: blocks(other, user) }
    }

    pub fn set_blocks(&mut self, user: &UserId, other: &UserId, blocks: Blocks) {
        self.blocks.insert((user.clone(), other.clone()), blocks.is_blocked);
        self.blocks.insert((other.clone(), user.clone()), blocks.is_blocked_by);
    }
}

/// The keys of the rows that must be loaded before a batch can be decided. Most fields fill the [`State`] field of the
/// same name.
#[derive(Clone, Default, PartialEq)]
pub struct Needs {
    /// Conversations, each with the user whose membership of it is needed too, if there is one.
    pub memberships: HashSet<(ConversationId, Option<UserId>)>,
    pub details: HashSet<ConversationId>,
    pub keys: HashSet<ConversationKey>,
    pub messages: HashSet<MessageId>,
    pub shown_before: HashSet<ConversationId>,
    pub sent: HashSet<SendKey>,
    pub reactions: HashSet<ReactionKey>,
    pub uploads: HashSet<AttachmentId>,
    pub blocks: HashSet<(UserId, UserId)>,
    pub block_counts: HashSet<UserId>,
    pub bans: HashSet<UserId>,
    /// The projects whose owners are needed.
    pub projects: HashSet<ProjectId>,
    pub accounts: HashSet<UserId>,
    pub former_members: HashSet<(ConversationId, UserId)>,
    pub pins: HashSet<ConversationId>,
    pub reports: HashSet<ReportKey>,
    /// The read markers for `unread_above`, each with the messages that must be counted for it.
    pub markers: HashMap<Marker, MarkerSpan>,
    pub successors: HashSet<ConversationId>,
    pub all_members: HashSet<ConversationId>,
}

impl Needs {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// What a batch has changed. Most fields hold only keys, and the store takes the new values from the [`State`].
#[derive(Default)]
pub struct Changes {
    /// The batch's events, in order.
    pub entries: Vec<Entry>,
    pub new_conversations: Vec<ConversationIdentity>,
    /// New unique keys, each with its conversation and, if it stands for a user's `clientId`, with that user.
    pub new_keys: Vec<(ConversationKey, ConversationId, Option<UserId>)>,
    /// Conversations that lose one user's unique key, or with `None` the keys that are no user's.
    pub removed_keys: Vec<(ConversationId, Option<UserId>)>,
    pub deleted_conversations: Vec<ConversationId>,
    /// Conversations whose counters changed.
    pub tallies: HashSet<ConversationId>,
    /// Conversations whose title, metadata or controls changed.
    pub details: HashSet<ConversationId>,
    /// Conversations that leave their project.
    pub removed_from_project: HashSet<ConversationId>,
    /// Conversations whose last message was deleted while the one before it was unknown. The store must look that up.
    pub last_message_deleted: HashSet<ConversationId>,
    /// Members who joined, left, or changed in any way.
    pub members: HashSet<(ConversationId, UserId)>,
    /// Members of whom only `seen` and `mentions` changed.
    pub member_counts: HashSet<(ConversationId, UserId)>,
    pub recounts: Vec<Recount>,
    /// New messages, each with the log position of its event.
    pub new_messages: Vec<(MessageId, Position)>,
    /// Messages that must be written anew, text included.
    pub messages: HashSet<MessageId>,
    /// Streamed messages whose text only grew, each with its length in bytes before. Only the new piece is written.
    pub grown: HashMap<MessageId, usize>,
    /// Messages that changed only outside their encrypted text, such as in their reactions or their reply count.
    pub message_extras: HashSet<MessageId>,
    pub reactions: HashSet<ReactionKey>,
    /// Deleted messages, all of whose reactions go with them.
    pub stripped_of_reactions: Vec<MessageId>,
    /// Uploads that have become attachments of a message.
    pub sent_uploads: Vec<AttachmentId>,
    /// The attachments of deleted messages.
    pub dropped_attachments: Vec<AttachmentId>,
    pub blocks: HashSet<(UserId, UserId)>,
    /// Each user's new ban, or `None` if their ban is lifted.
    pub bans: HashMap<UserId, Option<Ban>>,
    pub former_members: HashSet<(ConversationId, UserId)>,
    /// Messages that were pinned or unpinned.
    pub pins: HashSet<MessageId>,
    pub new_reports: Vec<Report>,
    /// Users who were named by someone else, and get an empty profile unless they have one.
    pub named_users: HashSet<UserId>,
    pub accounts: HashSet<UserId>,
    pub receipts: Vec<Receipt>,
}

impl Changes {
    /// Returns whether no row is written twice and no write reads another. Their order then does not matter, and
    /// Postgres can take them all as one statement.
    pub fn are_independent(&self) -> bool {
        self.last_message_deleted.is_empty()
            && self.removed_keys.is_empty()
            && self.removed_from_project.is_empty()
            && self.deleted_conversations.is_empty()
    }
}
