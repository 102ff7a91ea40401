//! The lines of an export. This is a documented format, and every later version must read it.

use crate::model::{
    Address, Attachment, AuditEntry, Ban, ClientId, Context, ConversationKind, ConversationStatus, Device, DeviceId,
    DeviceState, DmType, ForeignId, InboxState, Label, Link, Message, MessageCheck, MessageStatus, Metadata, Notify,
    Posting, ProjectId, Reaction, Report, Result, Role, Seq, SettingsPatch, Timestamp, UserId, Visibility, Word,
};
use serde::{Deserialize, Serialize, Serializer};

pub const FORMAT_VERSION: u32 = 1;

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
    /// Shows that an export is whole.
    End,
}

/// A time with its microseconds, which order what happened in the same millisecond.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct ExactTime(pub Timestamp);

impl Serialize for ExactTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.format(6))
    }
}

macro_rules! records {
    ($($name:ident { $($(#[$meta:meta])* $field:ident: $type:ty,)* ; $($(#[$optional_meta:meta])* $optional:ident: $optional_type:ty,)* })*) => {$(
        #[derive(Serialize, Deserialize)]
        #[serde(rename_all = "camelCase")]
        pub struct $name {
            $($(#[$meta])* pub $field: $type,)*
            $($(#[$optional_meta])* #[serde(skip_serializing_if = "Option::is_none")] pub $optional: Option<$optional_type>,)*
        }
    )*};
}

// The required fields stand before the semicolon.
records! {
    Header { version: u32,; tenant: String, exported_at: ExactTime, }
    UserRecord {
        id: UserId,;
        number: u32, username: Label, display_name: Label, avatar_url: Link, email: Label, last_seen_at: ExactTime,
        claims_hash: String, claims_at: ExactTime, erased_at: ExactTime,
    }
    FormerMemberRecord {
        conversation_id: ForeignId, user_id: UserId,;
        removed: bool, silenced_until: ExactTime, last_sent_at: ExactTime,
    }
    PushKeyRecord {
        private_key: String,;
    }
    DeviceRecord {
        user_id: UserId,
        #[serde(flatten)]
        address: Address,;
        id: DeviceId,
        state: DeviceState,
        registered_at: ExactTime,
        badge: i64,
    }
    BlockRecord {
        user_id: UserId, blocked_id: UserId,; }
    ProjectRecord { id: ProjectId, name: Label, owner_id: UserId,; }
    ConversationRecord {
        id: ForeignId,;
        #[serde(rename = "type")] kind: ConversationKind, member_ids: Vec<UserId>, number: u64, title: Label,
        status: ConversationStatus, metadata: Metadata, context: Context, project_id: ProjectId, created_at: ExactTime,
        updated_at: ExactTime, version: u32,
        locked: bool, posting: Posting, slow_mode_seconds: i64, visibility: Visibility,
    }
    MemberRecord {
        conversation_id: ForeignId, user_id: UserId,;
        role: Role, read_seq: Seq, receipt_seq: Seq, state: InboxState, pinned: bool, muted: bool,
        notify: Notify, tags: Vec<Word>,
        joined_at: ExactTime, last_read_at: ExactTime, updated_at: ExactTime, peer_id: UserId,
        silenced_until: ExactTime, last_sent_at: ExactTime,
    }
    MessageRecord {
        conversation_id: ForeignId, created_at: ExactTime,;
        id: ForeignId, seq: Seq, sender_id: UserId, client_id: ClientId, #[serde(rename = "type")] kind: Word, body: String,
        metadata: Metadata, mentions: Vec<UserId>, status: MessageStatus, dm_type: DmType, reply_to: ForeignId,
        attachments: Vec<Attachment>, streaming: bool, edited_at: ExactTime, deleted_at: ExactTime, version: u32, pinned_at: ExactTime,
    }
    ReactionRecord { message_id: ForeignId, user_id: UserId, emoji: Word,; created_at: ExactTime, }
}

impl Record {
    pub fn latest_time(&self) -> Option<Timestamp> {
        let times = match self {
            Self::User(it) => [it.last_seen_at, it.claims_at, it.erased_at],
            Self::Conversation(it) => [it.created_at, it.updated_at, None],
            Self::Member(it) => [it.joined_at, it.last_read_at, it.updated_at],
            Self::Message(it) => [Some(it.created_at), it.edited_at, it.deleted_at],
            Self::Reaction(it) => [it.created_at, None, None],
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
        let attachments: Vec<_> = message.attachments.into_iter().map(|it| Attachment { url: None, ..it }).collect();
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
        let id = Some(id);
        let state = unless_default(state);
        let registered_at = Some(ExactTime(registered_at));
        Self { user_id: user, address, id, state, registered_at, badge }
    }
}

impl MemberRecord {
    /// A member who is only named.
    pub fn plain(conversation_id: ForeignId, user_id: UserId) -> Self {
        let (role, read_seq, receipt_seq, state, pinned, muted, tags, joined_at, last_read_at, updated_at) =
            Default::default();
        Self {
            conversation_id,
            user_id,
            role,
            read_seq,
            receipt_seq,
            state,
            pinned,
            muted,
            tags,
            joined_at,
            last_read_at,
            updated_at,
            notify: None,
            peer_id: None,
            silenced_until: None,
            last_sent_at: None,
        }
    }
}
