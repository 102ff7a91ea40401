//! The rows that the rules read and change while a batch of commands is decided, and the keys by which they are found.
//!
//! Unread counts are kept as a difference, so that a send need not touch every member: the conversation's
//! [`Tally::counted`] less the member's [`Membership::seen`].

use crate::model::{
    Blocks, ClientId, Context, Controls, ConversationId, ConversationKind, ConversationStatus, Counts, Cursor,
    InboxState, Label, Me, MessageId, Metadata, Notify, Position, Profile, ProjectId, Role, Seq, Standing, Timestamp,
    UserId, Visibility, Word, exact,
};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};

/// The end of a tenant's log of events. Every batch moves it, so a node can tell by it whether another has written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub cursor: Cursor,
    /// The last time given out. This is the tenant's clock, which never goes back.
    #[serde(with = "exact")]
    pub clock: Timestamp,
}

/// A conversation's counters, and the few other fields that nearly every command reads or moves.
#[derive(Debug, Clone, Default)]
pub struct Tally {
    pub kind: ConversationKind,
    pub status: ConversationStatus,
    pub member_count: i64,
    /// How many messages it has that are not deleted.
    pub message_count: i64,
    /// How many of its messages can be unread: those that are not deleted, and whose status still awaits reading.
    pub counted: i64,
    /// The number of the last message, even if that is deleted.
    pub last_seq: Seq,
    /// The number of the last message that is not deleted, which lists show.
    pub shown_seq: Seq,
    /// When the last message was sent, or else when the conversation was created.
    pub active_at: Timestamp,
    pub updated_at: Timestamp,
    pub version: i64,
    /// The number of its last [`Recount`].
    pub recounts: i64,
}

impl Tally {
    pub fn empty(kind: ConversationKind, now: Timestamp) -> Self {
        Self { kind, active_at: now, updated_at: now, ..Self::default() }
    }

    /// Returns whether users are kept from changing the conversation. A direct one is always locked once a party is
    /// erased.
    pub fn is_locked(&self, controls: Controls) -> bool {
        controls.locked || (self.kind == ConversationKind::Direct && self.member_count < 2)
    }
}

/// A note that an old message began or ceased to count as unread. The members who had seen it need their `seen` moved,
/// and since they may be many, a timer does that later. Until then, whoever loads a member adds what is due.
pub struct Recount {
    pub conversation: ConversationId,
    /// Its place among the conversation's recounts, from 1. Each member's row says up to which one it is current.
    pub number: i64,
    pub seq: Seq,
    pub sender: Option<UserId>,
    /// 1 if the message began to count, and -1 if it ceased to.
    pub change: i64,
}

/// The part of a conversation that may be large, and is therefore loaded only for the commands that need it.
#[derive(Debug, Clone, PartialEq)]
pub struct ConversationDetails {
    pub title: Option<Label>,
    pub metadata: Metadata,
}

/// The part of a conversation that is set when it is created.
pub struct ConversationIdentity {
    pub id: ConversationId,
    /// Its id in compatible APIs whose ids are integers.
    pub number: i64,
    pub context: Option<Context>,
    pub project_id: Option<ProjectId>,
    pub created_at: Timestamp,
}

/// One user's row in one conversation.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Membership {
    pub role: Role,
    /// The other party, in a direct conversation.
    pub peer: Option<UserId>,
    /// The private read marker: the last message that is read. Marking as unread moves it back.
    pub read_seq: Seq,
    /// The read receipt that other members see. It never moves back.
    pub receipt_seq: Seq,
    /// How many of the counted messages are read or the member's own. The rest are unread, so a send
    /// need not touch any member but its sender.
    pub seen: i64,
    /// How many of the unread messages mention the member.
    pub mentions: i64,
    pub archived: bool,
    /// The conversation's last message when the member deleted it. Any later one brings it back.
    pub deleted_seq: Option<Seq>,
    pub pinned: bool,
    pub muted: bool,
    pub notify: Notify,
    pub tags: Vec<Word>,
    /// The place in the log at which they joined.
    pub joined_position: Position,
    pub joined_at: Timestamp,
    pub last_read_at: Option<Timestamp>,
    pub updated_at: Timestamp,
    pub silenced_until: Option<Timestamp>,
    /// When they last sent a message in slow mode.
    pub sent_at: Option<Timestamp>,
    /// Whether they have sent no message to this group. Its viewers may then not read their profile.
    pub never_sent: bool,
}

impl Membership {
    /// Returns the member's unread state.
    pub fn standing(&self, tally: &Tally) -> Standing {
        let counts = Counts { count: tally.counted - self.seen, mentions: self.mentions };
        Standing { read_seq: self.read_seq, counts, muted: self.muted }
    }

    /// Returns the member's private view of the conversation, as the API shows it.
    pub fn me(&self, tally: &Tally, blocks: Blocks) -> Me {
        let state = if self.deleted_seq == Some(tally.last_seq) {
            InboxState::Deleted
        } else if self.archived {
            InboxState::Archived
        } else {
            InboxState::Active
        };
        let counts = self.standing(tally).counts;
        Me {
            read_seq: self.read_seq,
            unread_count: counts.count,
            mention_count: counts.mentions,
            state,
            pinned: self.pinned,
            muted: self.muted,
            notify: self.notify,
            tags: self.tags.clone(),
            is_blocked: blocks.is_blocked,
            is_blocked_by: blocks.is_blocked_by,
            role: Some(self.role),
            silenced_until: self.silenced_until,
        }
    }
}

/// What a conversation keeps of a user who is no member: one who was, or a viewer who has written or been moderated. It
/// says where to look for their messages, and it keeps joining and leaving from lifting a restriction.
#[derive(Clone, Copy, PartialEq)]
pub struct FormerMember {
    /// Whether an admin or the backend removed the user, who can then neither view nor join by themselves.
    pub was_removed: bool,
    pub silenced_until: Option<Timestamp>,
    /// When they last sent a message in slow mode.
    pub sent_at: Option<Timestamp>,
    /// Whether they have sent no message to this group. Its viewers may then not read their profile.
    pub never_sent: bool,
    /// Whether they have never been a member, sent or reacted. Not even its members may then read their profile.
    pub only_viewed: bool,
}

/// This is the record of a user of whom the conversation knows nothing.
impl Default for FormerMember {
    fn default() -> Self {
        Self { was_removed: false, silenced_until: None, sent_at: None, never_sent: true, only_viewed: true }
    }
}

/// A conversation with those of its members who have been loaded. `None` marks a user known to be no member.
#[derive(Clone)]
pub struct ConversationState {
    pub tally: Tally,
    pub controls: Controls,
    pub members: HashMap<UserId, Option<Membership>>,
}

impl ConversationState {
    pub fn member(&self, user: &UserId) -> Option<&Membership> {
        self.members.get(user)?.as_ref()
    }

    pub fn member_mut(&mut self, user: &UserId) -> Option<&mut Membership> {
        self.members.get_mut(user)?.as_mut()
    }

    pub fn is_open(&self) -> bool {
        self.controls.visibility == Visibility::Open
    }

    /// Returns whether all members are loaded.
    pub fn has_all_members(&self) -> bool {
        self.loaded_members().count() as i64 == self.tally.member_count
    }

    pub fn loaded_members(&self) -> impl Iterator<Item = (&UserId, &Membership)> {
        self.members.iter().filter_map(|(user, member)| Some((user, member.as_ref()?)))
    }
}

/// A hash that makes a conversation unique: of a direct pair and its context, or of a creator and their `clientId`.
pub type ConversationKey = [u8; 32];

/// The part of a message that is encrypted and indexed for search, with the ids to which that is bound.
pub struct MessageText<'a> {
    pub message: MessageId,
    pub conversation: ConversationId,
    pub body: &'a str,
    pub metadata: Option<&'a Metadata>,
}

/// What makes a send unique, so that a repeat of it is recognised.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SendKey {
    pub conversation: ConversationId,
    pub sender: Option<UserId>,
    pub client_id: ClientId,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ReactionKey {
    pub message: MessageId,
    pub user: UserId,
    pub emoji: Word,
}

/// What makes a report unique: who reports which user or message.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ReportKey {
    pub reporter: UserId,
    pub user: Option<UserId>,
    pub message: Option<MessageId>,
}

/// The outcomes of the commands that one batch decided for another node. They are stored with the batch, so that the
/// other node can find out what became of its commands when no answer reaches it.
#[derive(Clone)]
pub struct Receipt {
    /// The node that forwarded the commands.
    pub node: Arc<str>,
    /// The latest deadline among its commands.
    pub deadline: Timestamp,
    /// The highest number among its commands.
    pub last_number: i64,
    /// The outcomes as JSON, which only the writer reads. They hold no message text.
    pub outcomes: String,
}

impl Receipt {
    /// A receipt is kept until the tenant's clock is this far past its deadline.
    pub const KEPT_FOR: Duration = Duration::from_secs(30);
}

/// A user's profile, with what is needed to decide whether the claims in a token may change it.
#[derive(Clone, Default)]
pub struct Account {
    pub profile: Profile,
    /// A hash of the claims last applied, so that an unchanged token does not undo the backend's edits.
    pub claims_hash: Option<i64>,
    /// When the token was issued that last changed the profile, or when the backend did.
    pub claims_at: Option<Timestamp>,
    /// When the profile was last changed by a token that was not known to be newer than the one before it.
    pub unordered_claims_at: Option<Timestamp>,
    pub erased_at: Option<Timestamp>,
}
