//! A message as the API shows it, and the requests that send, stream and edit one.
//!
//! A message's `seq` is its number in its conversation. A streamed message is sent before its text is complete, and
//! grows by one [`Piece`] at a time.

use super::{
    Attachment, AttachmentId, ClientId, ConversationId, GivenClientId, GivenUserId, MessageId, Metadata, ReactionCount,
    Result, Seq, Timestamp, UserId, Word, limits, named::named_enum, nullable,
};
use serde::{Deserialize, Serialize};
use std::sync::LazyLock;
use utoipa::ToSchema;

named_enum! {
    /// Set by the backend alone, for paid messages.
    MessageStatus {
        Delivered = "DELIVERED", Pending = "PENDING", Escrowed = "ESCROWED", Read = "READ", Replied = "REPLIED",
        Completed = "COMPLETED", Expired = "EXPIRED", Refunded = "REFUNDED", Rejected = "REJECTED",
    }
}

impl MessageStatus {
    /// Returns whether a message in this state can be unread.
    pub fn awaits_reading(self) -> bool {
        matches!(self, Self::Delivered | Self::Pending | Self::Escrowed)
    }
}

named_enum! {
    /// Set by the backend alone, for paid messages.
    DmType { Free = "FREE", SinglePay = "SINGLE_PAY", PerMessage = "PER_MESSAGE" }
}

#[derive(Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Message {
    pub id: MessageId,
    pub conversation_id: ConversationId,
    pub seq: Seq,
    /// Null for a message that the backend sent as itself.
    #[schema(required)]
    pub sender_id: Option<UserId>,
    #[schema(required)]
    pub client_id: Option<ClientId>,
    #[serde(rename = "type")]
    pub kind: Word,
    /// Null once the message is deleted.
    #[schema(required)]
    pub body: Option<String>,
    pub metadata: Metadata,
    pub mentions: Vec<UserId>,
    pub status: MessageStatus,
    pub dm_type: DmType,
    #[schema(required)]
    pub reply_to: Option<MessageId>,
    /// Deleted replies are left out.
    pub reply_count: i64,
    pub reactions: Vec<ReactionCount>,
    /// The caller's own. An event is the same for everyone, so it lacks this where the message has reactions.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub my_reactions: Option<Vec<Word>>,
    pub attachments: Vec<Attachment>,
    /// Whether more text is to come.
    // While the message streams, this is when its last piece came, from which its timeout counts.
    #[serde(rename = "streaming", serialize_with = "serialize_is_some")]
    #[schema(value_type = bool)]
    pub appended_at: Option<Timestamp>,
    pub created_at: Timestamp,
    #[schema(required)]
    pub edited_at: Option<Timestamp>,
    /// Whether all edits so far have left the body alone.
    #[serde(skip)]
    pub edits_kept_body: bool,
    /// Whether its stream was ended against its writer's will.
    #[serde(skip)]
    pub was_stopped: bool,
    #[schema(required)]
    pub deleted_at: Option<Timestamp>,
    #[schema(required)]
    pub pinned_at: Option<Timestamp>,
    /// Rises with each change.
    pub version: i64,
}

fn serialize_is_some<S: serde::Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bool(time.is_some())
}

impl Message {
    /// The type of a notice from the app itself. Only the backend may send one.
    pub const SYSTEM: &str = "system";

    /// Returns the type of a message that states none: `text` from a user, and `system` from the backend.
    pub fn usual_kind(sender: Option<&UserId>) -> Word {
        static TEXT: LazyLock<Word> = LazyLock::new(|| Word::trusted("text"));
        if sender.is_some() { TEXT.clone() } else { Word::trusted(Self::SYSTEM) }
    }

    /// Returns what remains of the message once it is deleted: its id and its place, without any content.
    pub fn tombstone(&self, deleted_at: Timestamp) -> Self {
        Self {
            body: None,
            metadata: Metadata::default(),
            mentions: Vec::new(),
            reactions: Vec::new(),
            attachments: Vec::new(),
            appended_at: None,
            deleted_at: Some(deleted_at),
            pinned_at: None,
            ..self.clone()
        }
    }

    /// Sets `my_reactions`, in the order of `reactions`.
    pub fn mark_own_reactions(&mut self, is_own: impl Fn(&Word) -> bool) {
        let all_emoji = self.reactions.iter().map(|reaction| &reaction.emoji);
        self.my_reactions = Some(all_emoji.filter(|emoji| is_own(emoji)).cloned().collect());
    }

    pub fn is_streaming(&self) -> bool {
        self.appended_at.is_some()
    }

    /// Returns whether the body is still the text that was sent or streamed. The log names a streamed piece only by its
    /// offset and length, so the piece can be replayed only while this holds.
    pub fn has_original_body(&self) -> bool {
        self.is_streaming() || self.edited_at.is_none() || self.edits_kept_body
    }

    /// Returns the length of the body and the metadata together.
    pub fn text_bytes(&self) -> usize {
        self.body.as_ref().map_or(0, String::len) + self.metadata.json_bytes()
    }

    pub fn is_large(&self) -> bool {
        self.text_bytes() > limits::LARGE_MESSAGE_BYTES
    }

    /// Returns whether the message counts as unread for a member who did not send it and has not read this far.
    pub fn counted(&self) -> bool {
        self.deleted_at.is_none() && self.status.awaits_reading()
    }
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewMessage {
    /// At most 64 KiB. It must not be blank, unless the message is streamed or has attachments.
    pub body: Option<String>,
    /// Repeating it returns the stored message instead of sending another.
    #[schema(value_type = Option<GivenClientId>)]
    pub client_id: Option<ClientId>,
    /// `text` by default.
    #[serde(rename = "type")]
    pub kind: Option<Word>,
    pub metadata: Option<Metadata>,
    #[schema(value_type = Option<Vec<GivenUserId>>, max_items = 50)]
    pub mentions: Option<Vec<UserId>>,
    pub status: Option<MessageStatus>,
    pub dm_type: Option<DmType>,
    /// A message of this conversation.
    pub reply_to: Option<MessageId>,
    /// The sender's own uploads to this conversation.
    #[schema(max_items = 10)]
    pub attachment_ids: Option<Vec<AttachmentId>>,
    /// Whether more text will be appended.
    pub streaming: Option<bool>,
}

// This is the request that adds text to a streamed message.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Piece {
    /// Where the text goes, in bytes of UTF-8.
    pub offset: usize,
    pub text: Option<String>,
    /// Whether it is the last.
    pub done: Option<bool>,
}

/// Not the whole message, which would make a stream's traffic grow with the square of its length.
// This is the answer to a `Piece`.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
pub struct StreamState {
    pub id: MessageId,
    /// The body's length in bytes, which is the next piece's offset.
    pub length: usize,
    pub streaming: bool,
    pub version: i64,
}

impl StreamState {
    pub fn of(message: &Message) -> Self {
        let length = message.body.as_ref().map_or(0, String::len);
        Self { id: message.id, length, streaming: message.is_streaming(), version: message.version }
    }
}

// An absent field keeps its value. In `metadata` and `mentions`, null is `Some(None)` and clears the field.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MessagePatch {
    #[schema(min_length = 1)]
    pub body: Option<String>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub metadata: Option<Option<Metadata>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<GivenUserId>>, max_items = 50)]
    pub mentions: Option<Option<Vec<UserId>>>,
    pub status: Option<MessageStatus>,
    /// Fixed when the message is sent.
    pub dm_type: Option<DmType>,
}

impl MessagePatch {
    /// Returns whether the patch touches what the sender wrote, as opposed to the status of a payment.
    pub fn has_content(&self) -> bool {
        self.body.is_some() || self.metadata.is_some() || self.mentions.is_some()
    }
}
