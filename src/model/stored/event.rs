//! The events that a tenant's log stores, and who gets each. Their JSON is a stored format.
//!
//! An event holds no message text and no profile: those are filled in when it is sent, so deleted text is gone from a
//! replay too. It does hold all that moves an unread count, so that replaying old events gives the counts of their
//! time.

use crate::model::{
    Blocks, ConversationId, Counts, Cursor, Me, Member, MergeableEvent, Message, MessageId, Micros, ReportId, Role,
    Seq, Standing, SummaryKey, Timestamp, User, UserId, ViewingEnd, Word, has_seen, limits,
};
use serde::{Deserialize, Serialize};

/// An event with its place in the log and its time.
#[derive(Debug, Clone)]
pub struct Entry {
    pub cursor: Cursor,
    /// The time by the tenant's clock, which never goes back and so may be ahead of the real time.
    pub at: Timestamp,
    /// The real time. Delays and expiry count from here.
    pub wall: Timestamp,
    pub event: Event,
}

impl Entry {
    /// Returns whether a member of the event's conversation gets it. They do not get the event that tells other users
    /// of their own joining.
    pub fn is_for(&self, member: &UserId) -> bool {
        match self.event.audience() {
            Audience::Joiners(_, joiners) => joiners.contains(member),
            _ => true,
        }
    }
}

/// Something that has happened in a tenant.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// This stands at position 0 of every log, so that the cursor of an empty log has a row to match.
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
    /// Tells the webhooks that ask for it of a new report. No client gets it.
    ReportCreated {
        report: ReportId,
    },
    /// Tells the nodes to end the subscriptions to an open group: all of them, or with `user` that user's alone. No
    /// client gets it.
    ViewingEnded {
        conversation: ConversationId,
        reason: ViewingEnd,
        /// It is set only if the reason is [`ViewingEnd::Removed`].
        #[serde(default, skip_serializing_if = "Option::is_none")]
        user: Option<UserId>,
    },
    MessageNew(MessageChange),
    MessageUpdated(MessageChange),
    MessageDeleted(MessageChange),
    MessageAppended(Appended),
    ReactionAdded(ReactionChange),
    ReactionRemoved(ReactionChange),
    /// Tells `users` that they have become members, with everything up to `read_seq` read.
    ConversationAdded {
        conversation: ConversationId,
        users: Vec<UserId>,
        read_seq: Seq,
        active_at: Micros,
    },
    ConversationUpdated {
        conversation: ConversationId,
    },
    /// Tells `user` that they are no longer a member. Those who stay get `MemberRemoved`.
    ConversationRemoved {
        conversation: ConversationId,
        user: UserId,
    },
    MemberAdded(MemberChange),
    MemberUpdated(MemberChange),
    MemberRemoved {
        conversation: ConversationId,
        user: UserId,
        /// How many members were left. Entries from before format level 3 lack it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        member_count: Option<i64>,
    },
    /// A member has read up to `seq`. If it is `private`, as in a large group, only their own devices are told.
    Read {
        conversation: ConversationId,
        user: UserId,
        seq: Seq,
        standing: Standing,
        private: bool,
    },
    /// A member's private view of the conversation has changed.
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

/// The users who get an event.
#[derive(Clone, Copy)]
pub enum Audience<'a> {
    Nobody,
    Members(ConversationId),
    /// Only those who join with this very event get it.
    Joiners(ConversationId, &'a [UserId]),
    /// One user gets it, for as long as they stay a member.
    Member(ConversationId, &'a UserId),
    /// One user gets it, whatever their memberships.
    User(&'a UserId),
}

impl Event {
    pub fn audience(&self) -> Audience<'_> {
        match self {
            Self::Begun
            | Self::UserErased { .. }
            | Self::BanUpdated { .. }
            | Self::ReportCreated { .. }
            | Self::ViewingEnded { .. } => Audience::Nobody,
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

    /// Returns the conversation through whose membership users get this event, if there is one.
    pub fn conversation(&self) -> Option<ConversationId> {
        match self.audience() {
            Audience::Members(id) | Audience::Joiners(id, _) | Audience::Member(id, _) => Some(id),
            Audience::Nobody | Audience::User(_) => None,
        }
    }

    /// Returns the message whose text is complete with this event. For a streamed message that is its last piece, so
    /// that it is reported once.
    pub fn finished_message(&self) -> Option<MessageId> {
        match *self {
            Self::MessageNew(MessageChange { message, is_streaming: false, .. })
            | Self::MessageAppended(Appended { message, done: true, .. }) => Some(message),
            _ => None,
        }
    }

    /// Returns the group's new number of members, if the event changed that.
    pub fn member_count(&self) -> Option<i64> {
        match self {
            Self::MemberAdded(MemberChange { member_count, .. }) | Self::MemberRemoved { member_count, .. } => {
                *member_count
            }
            _ => None,
        }
    }

    /// Describes a join, a leave or a reaction, which a summary can stand for.
    pub fn mergeable(&self) -> Option<MergeableEvent<'_>> {
        match self {
            Self::MemberAdded(MemberChange { conversation, user, .. })
            | Self::MemberRemoved { conversation, user, .. } => {
                let key = SummaryKey { conversation: *conversation, message: None };
                Some(MergeableEvent { key, user, is_in_large_group: self.member_count()? > limits::LARGE_GROUP })
            }
            Self::ReactionAdded(change) | Self::ReactionRemoved(change) => {
                let key = SummaryKey { conversation: change.conversation, message: Some(change.message) };
                Some(MergeableEvent { key, user: &change.user, is_in_large_group: change.is_in_large_group })
            }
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

/// A message that was sent, changed or deleted, with what it added to unread counts before and after.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MessageChange {
    pub conversation: ConversationId,
    pub message: MessageId,
    pub seq: Seq,
    pub sender: Option<UserId>,
    pub before: UnreadEffect,
    pub after: UnreadEffect,
    /// Whether more of its text was still to come.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_streaming: bool,
}

/// A piece that was added to a streamed message. It says which bytes of the body the piece was.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Appended {
    pub conversation: ConversationId,
    pub message: MessageId,
    pub offset: usize,
    pub length: usize,
    /// Whether it was the last piece.
    pub done: bool,
    /// The message's version after this piece.
    pub version: i64,
}

/// A reaction that was added or removed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ReactionChange {
    pub conversation: ConversationId,
    pub message: MessageId,
    pub user: UserId,
    pub emoji: Word,
    /// How many users had reacted with this emoji afterwards.
    pub count: i64,
    /// The message's version afterwards.
    pub version: i64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_in_large_group: bool,
}

/// What a message adds to unread counts. It is `Some`, with the users whom the message mentions, while it counts as
/// unread. It is `None` while it does not: before it is sent, once it is deleted, or once its status no longer awaits
/// reading.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct UnreadEffect(pub Option<Vec<UserId>>);

impl UnreadEffect {
    pub fn of(message: &Message) -> Self {
        Self(message.counted().then(|| message.mentions.clone()))
    }

    /// Returns what the message adds to the counts of a member who has not seen it.
    fn counts_for(&self, user: &UserId) -> Counts {
        match &self.0 {
            Some(mentioned) => Counts { count: 1, mentions: mentioned.contains(user).into() },
            None => Counts::default(),
        }
    }
}

impl MessageChange {
    /// Describes the change that led from `before` to `message` as it is now.
    pub fn new(before: UnreadEffect, message: &Message) -> Self {
        Self {
            conversation: message.conversation_id,
            message: message.id,
            seq: message.seq,
            sender: message.sender_id.clone(),
            before,
            after: UnreadEffect::of(message),
            is_streaming: message.is_streaming(),
        }
    }

    /// Returns the change in the conversation's number of messages that count as unread: 1, 0 or -1.
    pub fn counted_delta(&self) -> i64 {
        i64::from(self.after.0.is_some()) - i64::from(self.before.0.is_some())
    }

    /// Returns the change in the unread counts of a member who has read up to `read_seq`.
    pub fn effect_on(&self, user: &UserId, read_seq: Seq) -> Counts {
        if has_seen(user, read_seq, self.seq, self.sender.as_ref()) {
            return Counts::default();
        }
        self.after.counts_for(user) - self.before.counts_for(user)
    }
}

/// A membership after a change, as the other members may see it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MemberChange {
    pub conversation: ConversationId,
    pub user: UserId,
    pub role: Role,
    /// The member's public read receipt.
    pub read_seq: Seq,
    pub last_read_at: Option<Micros>,
    pub joined_at: Micros,
    pub updated_at: Micros,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silenced_until: Option<Micros>,
    /// How many members the group had once this one was added. Only `MemberAdded` has it, from format level 3 on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub member_count: Option<i64>,
}

impl MemberChange {
    /// Completes it with the user's present profile.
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
