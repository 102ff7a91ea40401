//! The lines of an export, which an import reads back. Each line is one [`Record`] as JSON.
//!
//! This is a documented format, and every later version must read it. Most fields are optional, so that an app can
//! write such a file from its own data.

use crate::model::{
    Attachment, AuditEntry, Ban, ClientId, Context, ConversationKind, ConversationStatus, Device, DeviceAddress,
    DeviceId, DeviceState, DmType, ForeignId, InboxState, Label, Link, Message, MessageCheck, MessageStatus, Metadata,
    Notify, Posting, ProjectId, Reaction, Report, Result, Role, Seq, SettingsPatch, Timestamp, UserId, Visibility,
    Word,
};
use serde::{Deserialize, Serialize, Serializer};

pub const FORMAT_VERSION: u32 = 1;

/// One line of an export. Its `record` field says which kind it is.
#[derive(Serialize)]
#[serde(tag = "record", rename_all = "camelCase")]
pub enum Record {
    Header(Header),
    Settings(SettingsPatch),
    User(UserRecord),
    MessageCheck(MessageCheck),
    PushKey(PushKeyRecord),
    Device(DeviceRecord),
    Ban(Ban),
    Block(BlockRecord),
    Project(ProjectRecord),
    Conversation(ConversationRecord),
    Member(MemberRecord),
    FormerMember(FormerMemberRecord),
    Message(MessageRecord),
    Reaction(ReactionRecord),
    Report(Report),
    Audit(AuditEntry),
    /// The last line, which shows that an export is complete.
    End,
}

/// A time that is written with its microseconds, which order what happened in the same millisecond.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct ExactTime(pub Timestamp);

impl Serialize for ExactTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.format(6))
    }
}

/// Declares the struct of each record. A field under `optional` becomes an `Option`, and is left out of the JSON if it
/// is `None`.
macro_rules! records {
    ($(
        $(#[$record_meta:meta])*
        $name:ident {
            required { $($(#[$meta:meta])* $field:ident: $type:ty),* $(,)? }
            optional { $($(#[$optional_meta:meta])* $optional:ident: $optional_type:ty),* $(,)? }
        }
    )*) => {$(
        $(#[$record_meta])*
        #[derive(Serialize, Deserialize)]
        #[serde(rename_all = "camelCase")]
        pub struct $name {
            $($(#[$meta])* pub $field: $type,)*
            $(
                $(#[$optional_meta])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $optional: Option<$optional_type>,
            )*
        }
    )*};
}

records! {
    /// The first line of an export. `version` is its [`FORMAT_VERSION`].
    Header {
        required { version: u32 }
        optional { tenant: String, exported_at: ExactTime }
    }

    UserRecord {
        required { id: UserId }
        optional {
            number: u32, username: Label, display_name: Label, avatar_url: Link, email: Label,
            last_seen_at: ExactTime, claims_hash: String, claims_at: ExactTime, erased_at: ExactTime,
        }
    }

    /// What is kept of a membership that has ended, or of a viewer, so that it still holds if the user joins.
    FormerMemberRecord {
        required { conversation_id: ForeignId, user_id: UserId }
        optional { removed: bool, silenced_until: ExactTime, last_sent_at: ExactTime, never_sent: bool, only_viewed: bool }
    }

    /// The tenant's key for Web Push, to which browsers' subscriptions are bound.
    PushKeyRecord {
        required { private_key: String }
        optional {}
    }

    DeviceRecord {
        required { user_id: UserId, #[serde(flatten)] address: DeviceAddress }
        optional { id: DeviceId, state: DeviceState, registered_at: ExactTime, badge: i64 }
    }

    BlockRecord {
        required { user_id: UserId, blocked_id: UserId }
        optional {}
    }

    ProjectRecord {
        required { id: ProjectId, name: Label, owner_id: UserId }
        optional {}
    }

    ConversationRecord {
        required { id: ForeignId }
        optional {
            #[serde(rename = "type")] kind: ConversationKind,
            member_ids: Vec<UserId>, number: u64, title: Label, status: ConversationStatus, metadata: Metadata,
            context: Context, project_id: ProjectId, created_at: ExactTime, updated_at: ExactTime, version: u32,
            locked: bool, posting: Posting, slow_mode_seconds: i64, visibility: Visibility,
        }
    }

    MemberRecord {
        required { conversation_id: ForeignId, user_id: UserId }
        optional {
            role: Role, read_seq: Seq, receipt_seq: Seq, state: InboxState, pinned: bool, muted: bool, notify: Notify,
            tags: Vec<Word>, joined_at: ExactTime, last_read_at: ExactTime, updated_at: ExactTime, peer_id: UserId,
            silenced_until: ExactTime, last_sent_at: ExactTime,
        }
    }

    MessageRecord {
        required { conversation_id: ForeignId, created_at: ExactTime }
        optional {
            id: ForeignId, seq: Seq, sender_id: UserId, client_id: ClientId,
            #[serde(rename = "type")] kind: Word,
            body: String, metadata: Metadata, mentions: Vec<UserId>, status: MessageStatus, dm_type: DmType,
            reply_to: ForeignId, attachments: Vec<Attachment>, streaming: bool, edited_at: ExactTime,
            deleted_at: ExactTime, version: u32, pinned_at: ExactTime,
        }
    }

    ReactionRecord {
        required { message_id: ForeignId, user_id: UserId, emoji: Word }
        optional { created_at: ExactTime }
    }
}

impl Record {
    /// Returns the latest time at which the record says something happened, so that an import can notice one in the
    /// future.
    pub fn latest_time(&self) -> Option<Timestamp> {
        let times = match self {
            Self::User(user) => [user.last_seen_at, user.claims_at, user.erased_at],
            Self::Conversation(conversation) => [conversation.created_at, conversation.updated_at, None],
            Self::Member(member) => [member.joined_at, member.last_read_at, member.updated_at],
            Self::Message(message) => [Some(message.created_at), message.edited_at, message.deleted_at],
            Self::Reaction(reaction) => [reaction.created_at, None, None],
            _ => [None; 3],
        };
        times.into_iter().flatten().map(|time| time.0).max()
    }
}

impl ForeignId {
    pub fn of(id: impl ToString) -> Self {
        Self::trusted(&id.to_string())
    }
}

impl From<Message> for MessageRecord {
    fn from(message: Message) -> Self {
        // An attachment's URL is signed and expires, so it is of no use in an export.
        let without_url = |attachment| Attachment { url: None, ..attachment };
        let attachments: Vec<_> = message.attachments.into_iter().map(without_url).collect();
        Self {
            conversation_id: ForeignId::of(message.conversation_id),
            created_at: ExactTime(message.created_at),
            id: Some(ForeignId::of(message.id)),
            seq: Some(message.seq),
            sender_id: message.sender_id,
            client_id: message.client_id,
            kind: Some(message.kind),
            body: message.body,
            metadata: unless_default(message.metadata),
            mentions: unless_default(message.mentions),
            status: unless_default(message.status),
            dm_type: unless_default(message.dm_type),
            reply_to: message.reply_to.map(ForeignId::of),
            attachments: (!attachments.is_empty()).then_some(attachments),
            streaming: message.appended_at.map(|_| true),
            edited_at: message.edited_at.map(ExactTime),
            deleted_at: message.deleted_at.map(ExactTime),
            version: message.version.try_into().ok(),
            pinned_at: message.pinned_at.map(ExactTime),
        }
    }
}

/// Returns `None` for a default value, which an export leaves out.
pub fn unless_default<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}

impl From<Reaction> for ReactionRecord {
    fn from(Reaction { message_id, emoji, user_id, created_at }: Reaction) -> Self {
        Self { message_id: ForeignId::of(message_id), user_id, emoji, created_at: Some(ExactTime(created_at)) }
    }
}

impl From<Device> for DeviceRecord {
    fn from(Device { id, user, address, state, registered_at, badge, .. }: Device) -> Self {
        Self {
            user_id: user,
            address,
            id: Some(id),
            state: unless_default(state),
            registered_at: Some(ExactTime(registered_at)),
            badge,
        }
    }
}

impl MemberRecord {
    /// Returns the record for a member who is only named in a conversation's `memberIds`.
    pub fn plain(conversation_id: ForeignId, user_id: UserId) -> Self {
        Self {
            conversation_id,
            user_id,
            role: None,
            read_seq: None,
            receipt_seq: None,
            state: None,
            pinned: None,
            muted: None,
            tags: None,
            joined_at: None,
            last_read_at: None,
            updated_at: None,
            notify: None,
            peer_id: None,
            silenced_until: None,
            last_sent_at: None,
        }
    }
}
