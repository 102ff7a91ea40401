//! What passes between the store and the rules while a batch is written: the rules name their [`Needs`],
//! the store loads them into a [`State`], and the rules change it and list their [`Changes`] for the store to save.

mod rows;

pub use self::rows::{
    Absence, Account, ConversationIdentity, ConversationKey, ConversationState, Details, EarlierCount, Head, Marker,
    Membership, ReactionKey, Receipt, Recount, ReportKey, SendKey, Span, Tally, Text,
};

use super::{
    AttachmentId, Ban, Blocks, ConversationId, Counts, Entry, Message, MessageChange, MessageId, Position, ProjectId,
    Report, Seq, Timestamp, Upload, UserId, Weight,
};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// In these maps, `None` marks what was looked for and does not exist.
#[derive(Default)]
#[cfg_attr(test, derive(Clone))]
pub struct State {
    pub rooms: HashMap<ConversationId, Option<ConversationState>>,
    pub details: HashMap<ConversationId, Option<Details>>,
    pub keys: HashMap<ConversationKey, Option<ConversationId>>,
    pub messages: HashMap<MessageId, Option<Arc<Message>>>,
    /// The messages that this writer has sent, by their place. They answer most reads without a query.
    pub sent_here: HashMap<(ConversationId, Seq), MessageId>,
    /// The message that each conversation would show last if its last one were deleted.
    pub shown_before: HashMap<ConversationId, Seq>,
    pub sent: HashMap<SendKey, Option<MessageId>>,
    /// When each was made.
    pub reactions: HashMap<ReactionKey, Option<Timestamp>>,
    /// The messages all of whose reactions are in `reactions`.
    pub whole_reactions: HashSet<MessageId>,
    pub uploads: HashMap<AttachmentId, Option<Upload>>,
    /// Whether the first user blocks the second.
    pub blocks: HashMap<(UserId, UserId), bool>,
    /// How many users each one blocks.
    pub block_counts: HashMap<UserId, i64>,
    /// When each user's ban ends, which is [`Timestamp::MAX`] if it has no end.
    pub bans: HashMap<UserId, Option<Timestamp>>,
    pub project_owners: HashMap<ProjectId, Option<UserId>>,
    pub accounts: HashMap<UserId, Account>,
    pub absences: HashMap<(ConversationId, UserId), Option<Absence>>,
    /// How many messages are pinned in each.
    pub pins: HashMap<ConversationId, i64>,
    pub reports: HashMap<ReportKey, Option<Report>>,
    /// What would be unread above each marker, as of the start of the batch.
    pub unread_above: HashMap<Marker, Counts>,
    /// How many messages were looked at for those.
    pub messages_counted: u64,
    /// Who is next in line to own each group. They are loaded, and so are two of its owners.
    pub successors: HashMap<ConversationId, Vec<UserId>>,
    /// Rooms all of whose members were loaded for this batch.
    pub whole_rooms: HashSet<ConversationId>,
    /// Roughly the bytes of the messages and details that were loaded since someone last reset this.
    pub bytes_loaded: usize,
}

impl State {
    pub fn room(&self, id: ConversationId) -> Option<&ConversationState> {
        self.rooms.get(&id)?.as_ref()
    }

    pub fn room_mut(&mut self, id: ConversationId) -> Option<&mut ConversationState> {
        self.rooms.get_mut(&id)?.as_mut()
    }

    pub fn member(&self, id: ConversationId, user: &UserId) -> Option<&Membership> {
        self.room(id)?.member(user)
    }

    /// Notes that a conversation does not exist. That replaces a remembered one, which another node has deleted.
    pub fn mark_missing(&mut self, id: ConversationId) {
        self.rooms.insert(id, None);
    }

    pub fn message(&self, id: MessageId) -> Option<&Arc<Message>> {
        self.messages.get(&id)?.as_ref()
    }

    /// What would be unread above `marker`, if there are at most `limit` messages and all of them were sent here.
    pub fn count_in_memory(&self, marker: &Marker, limit: u64) -> Option<Counts> {
        let last_seq = self.room(marker.conversation)?.tally.last_seq;
        if last_seq.0.abs_diff(marker.seq.0) > limit {
            return None;
        }
        let mut counts = Counts::default();
        for seq in marker.seq.0 + 1..=last_seq.0 {
            let id = self.sent_here.get(&(marker.conversation, Seq(seq)))?;
            let sending = MessageChange::new(Weight::default(), self.message(*id)?);
            counts = counts + sending.effect_on(&marker.user, marker.seq);
        }
        Some(counts)
    }

    pub fn absence(&self, id: ConversationId, user: &UserId) -> Absence {
        self.former_member(id, user).unwrap_or_default()
    }

    pub fn former_member(&self, id: ConversationId, user: &UserId) -> Option<Absence> {
        *self.absences.get(&(id, user.clone()))?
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

/// What must be loaded before a batch can be decided.
#[derive(Clone, Default, PartialEq)]
pub struct Needs {
    /// A conversation, and one user's membership of it.
    pub seats: HashSet<(ConversationId, Option<UserId>)>,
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
    pub projects: HashSet<ProjectId>,
    pub accounts: HashSet<UserId>,
    pub absences: HashSet<(ConversationId, UserId)>,
    pub pins: HashSet<ConversationId>,
    pub reports: HashSet<ReportKey>,
    pub markers: HashMap<Marker, Span>,
    pub successors: HashSet<ConversationId>,
    pub whole_rooms: HashSet<ConversationId>,
}

impl Needs {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// Which parts of the [`State`] a batch changed, and its events.
#[derive(Default)]
pub struct Changes {
    pub entries: Vec<Entry>,
    pub new_conversations: Vec<ConversationIdentity>,
    /// Each with the user whose `clientId` it stands for.
    pub new_keys: Vec<(ConversationKey, ConversationId, Option<UserId>)>,
    /// Conversations that lose one user's key, or with `None` the keys that are no user's.
    pub unkeyed: Vec<(ConversationId, Option<UserId>)>,
    pub deleted_conversations: Vec<ConversationId>,
    pub tallies: HashSet<ConversationId>,
    /// With their controls.
    pub details: HashSet<ConversationId>,
    /// Conversations that leave their project.
    pub unfiled: HashSet<ConversationId>,
    /// Conversations whose `shown_seq` was deleted while the message before it was unknown.
    pub last_message_deleted: HashSet<ConversationId>,
    /// Members who joined, left, or changed in any way.
    pub members: HashSet<(ConversationId, UserId)>,
    /// Members of whom only `seen` and `mentions` changed.
    pub member_counts: HashSet<(ConversationId, UserId)>,
    pub recounts: Vec<Recount>,
    /// Each with the position of its event.
    pub new_messages: Vec<(MessageId, Position)>,
    pub messages: HashSet<MessageId>,
    /// Streams that only grew, each with its length before.
    pub grown: HashMap<MessageId, usize>,
    /// Messages whose sealed text stays as it is.
    pub message_extras: HashSet<MessageId>,
    pub reactions: HashSet<ReactionKey>,
    pub stripped_of_reactions: Vec<MessageId>,
    pub sent_uploads: Vec<AttachmentId>,
    pub dropped_attachments: Vec<AttachmentId>,
    pub blocks: HashSet<(UserId, UserId)>,
    /// `None` for one that is lifted.
    pub bans: HashMap<UserId, Option<Ban>>,
    pub absences: HashSet<(ConversationId, UserId)>,
    /// Messages that were pinned or unpinned.
    pub pins: HashSet<MessageId>,
    pub new_reports: Vec<Report>,
    /// Users who get an empty profile unless they have one.
    pub named_users: HashSet<UserId>,
    pub accounts: HashSet<UserId>,
    pub receipts: Vec<Receipt>,
}

impl Changes {
    /// Whether no row is written twice and no write reads another, so that their order does not matter.
    pub fn are_independent(&self) -> bool {
        self.last_message_deleted.is_empty()
            && self.unkeyed.is_empty()
            && self.unfiled.is_empty()
            && self.deleted_conversations.is_empty()
    }
}
