//! The rows that the rules read and change, and their keys.

use crate::model::{
    Blocks, ClientId, Context, Controls, ConversationId, ConversationKind, ConversationStatus, Counts, Cursor,
    InboxState, Label, Me, MessageId, Metadata, Notify, Position, Profile, ProjectId, Role, Seq, Standing, Timestamp,
    UserId, Word, exact,
};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};

/// The end of a tenant's log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub cursor: Cursor,
    /// The last time given out.
    #[serde(with = "exact")]
    pub clock: Timestamp,
}

/// The part of a conversation that messages and members move.
#[derive(Debug, Clone, Default)]
pub struct Tally {
    pub kind: ConversationKind,
    pub status: ConversationStatus,
    pub member_count: i64,
    pub message_count: i64,
    /// How many messages are [`Message::counted`].
    pub counted: i64,
    pub last_seq: Seq,
    /// The last message that is not deleted.
    pub shown_seq: Seq,
    pub active_at: Timestamp,
    pub updated_at: Timestamp,
    pub version: i64,
    /// The number of its last [`Recount`].
    pub recounts: i64,
}

/// An old message that began or ceased to count. Members who had read it have their `seen` moved later, since
/// they may be many. Until then, whoever loads a member adds what is due.
pub struct Recount {
    pub conversation: ConversationId,
    pub number: i64,
    pub seq: Seq,
    pub sender: Option<UserId>,
    pub change: i64,
}

impl Tally {
    pub fn empty(kind: ConversationKind, now: Timestamp) -> Self {
        Self { kind, active_at: now, updated_at: now, ..Self::default() }
    }

    /// A direct conversation whose other party is erased always is.
    pub fn is_locked(&self, controls: Controls) -> bool {
        controls.locked || (self.kind == ConversationKind::Direct && self.member_count < 2)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Details {
    pub title: Option<Label>,
    pub metadata: Metadata,
}

/// What never changes after a conversation's creation.
pub struct ConversationIdentity {
    pub id: ConversationId,
    pub number: i64,
    pub context: Option<Context>,
    pub project_id: Option<ProjectId>,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Membership {
    pub role: Role,
    /// The other party, in a direct conversation.
    pub peer: Option<UserId>,
    pub read_seq: Seq,
    pub receipt_seq: Seq,
    /// How many of the counted messages are read or the member's own. The rest are unread, so a send
    /// need not touch any member but its sender.
    pub seen: i64,
    pub mentions: i64,
    pub archived: bool,
    /// The conversation's last message when the member deleted it. Any later one brings it back.
    pub deleted_seq: Option<Seq>,
    pub pinned: bool,
    pub muted: bool,
    pub notify: Notify,
    pub tags: Vec<Word>,
    pub joined_position: Position,
    pub joined_at: Timestamp,
    pub last_read_at: Option<Timestamp>,
    pub updated_at: Timestamp,
    pub silenced_until: Option<Timestamp>,
    /// Of their last message in slow mode.
    pub sent_at: Option<Timestamp>,
}

/// What is kept of a membership that has ended.
#[derive(Clone, Copy, Default)]
pub struct Absence {
    /// By an admin or the backend.
    pub was_removed: bool,
    pub silenced_until: Option<Timestamp>,
    pub sent_at: Option<Timestamp>,
}

impl Membership {
    pub fn standing(&self, tally: &Tally) -> Standing {
        let counts = Counts { count: tally.counted - self.seen, mentions: self.mentions };
        Standing { read_seq: self.read_seq, counts, muted: self.muted }
    }

    pub fn me(&self, tally: &Tally, blocks: Blocks) -> Me {
        let state = match (self.deleted_seq == Some(tally.last_seq), self.archived) {
            (true, _) => InboxState::Deleted,
            (false, true) => InboxState::Archived,
            (false, false) => InboxState::Active,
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

/// A conversation and those of its members who were asked for. `None` marks a user known to be no member.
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

    pub fn is_whole(&self) -> bool {
        self.loaded_members().count() as i64 == self.tally.member_count
    }

    pub fn loaded_members(&self) -> impl Iterator<Item = (&UserId, &Membership)> {
        self.members.iter().filter_map(|(user, member)| Some((user, member.as_ref()?)))
    }
}

/// A hash that makes a conversation unique: of a direct pair and its context, or of a creator and their `clientId`.
pub type ConversationKey = [u8; 32];

/// The part of a message that is sealed and signed.
pub struct Text<'a> {
    pub message: MessageId,
    pub conversation: ConversationId,
    pub body: &'a str,
    pub metadata: Option<&'a Metadata>,
}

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

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ReportKey {
    pub reporter: UserId,
    pub user: Option<UserId>,
    pub message: Option<MessageId>,
}

/// A read marker that a member is about to move to.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Marker {
    pub conversation: ConversationId,
    pub user: UserId,
    pub seq: Seq,
}

/// What was unread above a marker when the log ended at `position` and the conversation at `last_seq`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct EarlierCount {
    pub above: Counts,
    pub last_seq: Seq,
    pub position: Position,
}

/// How to work out what is unread above a marker: from a place where that is known, and the messages in between.
#[derive(Clone, PartialEq)]
pub struct Span {
    pub from: Seq,
    pub to: Seq,
    /// What is unread above `from`.
    pub known: Counts,
    /// Where `known` is older than the batch, the end of the log at that time.
    pub known_at: Option<Position>,
}

impl Span {
    /// From the member's own marker or from the end, whichever is nearer.
    pub fn shortest(room: &ConversationState, marker: &Marker) -> Self {
        let at_end = Standing { read_seq: room.tally.last_seq, ..Standing::default() };
        let own = room.member(&marker.user).map(|member| member.standing(&room.tally));
        let distance = |standing: &Standing| standing.read_seq.0.abs_diff(marker.seq.0);
        let nearest = own.filter(|own| distance(own) < distance(&at_end)).unwrap_or(at_end);
        Self { from: nearest.read_seq, to: marker.seq, known: nearest.counts, known_at: None }
    }

    pub fn messages(&self) -> u64 {
        self.from.0.abs_diff(self.to.0)
    }
}

/// The outcomes of the commands that one batch decided for another node. They are stored with the batch, so that the
/// other node can find out what became of its commands when no answer reaches it.
#[derive(Clone)]
pub struct Receipt {
    pub node: Arc<str>,
    /// The latest deadline among its commands.
    pub deadline: Timestamp,
    /// The highest number among its commands.
    pub last_number: i64,
    /// Only the writer reads this JSON. It holds no message text.
    pub outcomes: String,
}

impl Receipt {
    /// A receipt is kept until the tenant's clock is this far past its deadline.
    pub const KEPT_FOR: Duration = Duration::from_secs(30);
}

#[derive(Clone, Default)]
pub struct Account {
    pub profile: Profile,
    /// A hash of the claims last applied, so that an unchanged token does not undo the backend's edits.
    pub claims_hash: Option<i64>,
    /// When the token was issued that last changed the profile, or when the backend did.
    pub claims_at: Option<Timestamp>,
    /// When a token last changed the profile that was not known to be newer than the one before it.
    pub unordered_claims_at: Option<Timestamp>,
    pub erased_at: Option<Timestamp>,
}
