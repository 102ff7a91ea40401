//! What the log stores. An event holds no message text and no profile: those are filled in when it is sent.
//! It does freeze all that moves a badge, so that folding old events gives the counts of their time.
//!
//! The JSON of these types is a stored format.

use crate::model::{
    Blocks, ConversationId, Counts, Cursor, Me, Member, Message, MessageId, Micros, ReportId, Role, Seq, Standing,
    Timestamp, User, UserId, Word, has_seen,
};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone)]
pub struct Entry {
    pub cursor: Cursor,
    /// By the tenant's clock, which never goes back and so may be ahead.
    pub at: Timestamp,
    /// By the wall clock. Delays and expiry count from here.
    pub wall: Timestamp,
    pub event: Event,
}

impl Entry {
    /// For a member of its conversation, who does not get what greets other joiners.
    pub fn is_for(&self, member: &UserId) -> bool {
        !matches!(self.event.audience(), Audience::Joiners(_, users) if !users.contains(member))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// Position 0 of every log, so that the cursor of an empty log has a row to match.
    Begun,
    /// Tells the nodes to close the user's sockets. No client gets it.
    UserErased {
        user: UserId,
    },
    /// Tells the nodes whom to shut out. No client gets it.
    BanUpdated {
        user: UserId,
        is_banned: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        until: Option<Micros>,
    },
    /// For the webhooks that ask for it. No client gets it.
    ReportCreated {
        report: ReportId,
    },
    MessageNew(MessageChange),
    MessageUpdated(MessageChange),
    MessageDeleted(MessageChange),
    MessageAppended(Appended),
    ReactionAdded(ReactionChange),
    ReactionRemoved(ReactionChange),
    ConversationAdded {
        conversation: ConversationId,
        users: Vec<UserId>,
        read_seq: Seq,
        active_at: Micros,
    },
    ConversationUpdated {
        conversation: ConversationId,
    },
    ConversationRemoved {
        conversation: ConversationId,
        user: UserId,
    },
    MemberAdded(MemberChange),
    MemberUpdated(MemberChange),
    MemberRemoved {
        conversation: ConversationId,
        user: UserId,
    },
    Read {
        conversation: ConversationId,
        user: UserId,
        seq: Seq,
        standing: Standing,
        private: bool,
    },
    MeUpdated {
        conversation: ConversationId,
        user: UserId,
        me: Me,
    },
    BlockUpdated {
        user: UserId,
        other: UserId,
        blocks: Blocks,
    },
}

/// Who gets an event.
#[derive(Clone, Copy)]
pub enum Audience<'a> {
    Nobody,
    Members(ConversationId),
    /// Those who join with this very event.
    Joiners(ConversationId, &'a [UserId]),
    /// One user, for as long as they stay a member.
    Member(ConversationId, &'a UserId),
    User(&'a UserId),
}

impl Event {
    pub fn audience(&self) -> Audience<'_> {
        match self {
            Self::Begun | Self::UserErased { .. } | Self::BanUpdated { .. } | Self::ReportCreated { .. } => {
                Audience::Nobody
            }
            Self::MessageNew(change) | Self::MessageUpdated(change) | Self::MessageDeleted(change) => {
                Audience::Members(change.conversation)
            }
            Self::MemberAdded(change) | Self::MemberUpdated(change) => Audience::Members(change.conversation),
            Self::MessageAppended(Appended { conversation, .. })
            | Self::ReactionAdded(ReactionChange { conversation, .. })
            | Self::ReactionRemoved(ReactionChange { conversation, .. })
            | Self::ConversationUpdated { conversation }
            | Self::MemberRemoved { conversation, .. }
            | Self::Read { conversation, private: false, .. } => Audience::Members(*conversation),
            Self::ConversationAdded { conversation, users, .. } => Audience::Joiners(*conversation, users),
            Self::Read { conversation, user, .. } | Self::MeUpdated { conversation, user, .. } => {
                Audience::Member(*conversation, user)
            }
            Self::ConversationRemoved { user, .. } | Self::BlockUpdated { user, .. } => Audience::User(user),
        }
    }

    pub fn conversation(&self) -> Option<ConversationId> {
        match self.audience() {
            Audience::Members(id) | Audience::Joiners(id, _) | Audience::Member(id, _) => Some(id),
            Audience::Nobody | Audience::User(_) => None,
        }
    }

    /// The message whose text is whole with this event. A stream is told of once, at its end.
    pub fn finished_message(&self) -> Option<MessageId> {
        match *self {
            Self::MessageNew(MessageChange { message, is_streaming: false, .. })
            | Self::MessageAppended(Appended { message, done: true, .. }) => Some(message),
            _ => None,
        }
    }

    pub fn message_change(&self) -> Option<&MessageChange> {
        match self {
            Self::MessageNew(change) | Self::MessageUpdated(change) | Self::MessageDeleted(change) => Some(change),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MessageChange {
    pub conversation: ConversationId,
    pub message: MessageId,
    pub seq: Seq,
    pub sender: Option<UserId>,
    pub before: Weight,
    pub after: Weight,
    /// Whether more of its text was to come.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_streaming: bool,
}

/// Says which bytes of the body a piece was.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Appended {
    pub conversation: ConversationId,
    pub message: MessageId,
    pub offset: usize,
    pub length: usize,
    pub done: bool,
    pub version: i64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ReactionChange {
    pub conversation: ConversationId,
    pub message: MessageId,
    pub user: UserId,
    pub emoji: Word,
    pub count: i64,
    pub version: i64,
}

/// Whom a message names while it counts as unread; `None` while it does not count.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Weight(pub Option<Vec<UserId>>);

impl Weight {
    pub fn of(message: &Message) -> Self {
        Self(message.counted().then(|| message.mentions.clone()))
    }

    fn on(&self, user: &UserId) -> Counts {
        self.0.as_ref().map_or_else(Counts::default, |named| Counts { count: 1, mentions: named.contains(user).into() })
    }
}

impl MessageChange {
    pub fn new(before: Weight, message: &Message) -> Self {
        let Message { conversation_id: conversation, id, seq, .. } = *message;
        let sender = message.sender_id.clone();
        let is_streaming = message.is_streaming();
        Self { conversation, message: id, seq, sender, before, after: Weight::of(message), is_streaming }
    }

    /// The change in the conversation's number of counted messages.
    pub fn counted(&self) -> i64 {
        i64::from(self.after.0.is_some()) - i64::from(self.before.0.is_some())
    }

    /// The change in the counts of a member who has read up to `read_seq`.
    pub fn effect_on(&self, user: &UserId, read_seq: Seq) -> Counts {
        if has_seen(user, read_seq, self.seq, self.sender.as_ref()) {
            return Counts::default();
        }
        self.after.on(user) - self.before.on(user)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MemberChange {
    pub conversation: ConversationId,
    pub user: UserId,
    pub role: Role,
    pub read_seq: Seq,
    pub last_read_at: Option<Micros>,
    pub joined_at: Micros,
    pub updated_at: Micros,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silenced_until: Option<Micros>,
}

impl MemberChange {
    pub fn member(&self, user: User) -> Member {
        Member {
            user,
            role: self.role,
            read_seq: self.read_seq,
            last_read_at: self.last_read_at.map(Into::into),
            joined_at: self.joined_at.into(),
            updated_at: self.updated_at.into(),
            silenced_until: self.silenced_until.map(Into::into),
        }
    }
}
