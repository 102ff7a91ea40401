//! The messages that writers exchange through Redis. One node, the leader, does a tenant's writing. The others send it
//! their commands, and it sends back the results.
//!
//! A node forwards only to a node of its own version, so these formats may change in any release.

use crate::{
    model::{
        Attachment, ClientId, ConversationId, DmType, Message, MessageId, MessageStatus, Metadata, Micros,
        ReactionCount, Seq, Timestamp, UserId, Word, exact, exact_option, state::Head,
    },
    writer::{
        job::{Outcome, WriteRequest},
        reply_to::RemoteCaller,
    },
};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{collections::BTreeMap, sync::Arc};

/// A message from one node's writer to another's. `R` is a [`WriteRequest`] when the message is read, and a reference
/// to one when it is sent, which saves a copy.
#[derive(Serialize, Deserialize)]
pub enum PeerMessage<R> {
    Commands(Commands<R>),
    Results {
        /// The end of the tenant's log after the commands were stored. It is `None` if they were refused before they
        /// were queued.
        head: Option<Head>,
        results: Vec<RemoteResult>,
    },
}

impl PeerMessage<WriteRequest> {
    pub fn decode(json: &[u8]) -> Option<Self> {
        let mut reader = serde_json::Deserializer::from_slice(json);
        // A command can hold a client's JSON that is nested as deeply as serde allows, and this message wraps it in a
        // few more levels.
        reader.disable_recursion_limit();
        Self::deserialize(&mut reader).ok()
    }
}

#[derive(Serialize, Deserialize)]
pub struct Commands<R> {
    /// The number of the first request. The others count up from it.
    pub first_number: i64,
    /// This is true if all of the sender's earlier commands are finished. Otherwise the leader may write these only if
    /// it has written those, so that they stay in order.
    pub starts_chain: bool,
    /// The leader must not write the commands once the tenant's clock has reached this time.
    pub deadline: Micros,
    pub requests: Vec<R>,
}

/// A request's number, and what the leader made of it.
pub type RemoteResult = (i64, Outcome<ExactMessage>);

/// Collects the results of a batch for each node that forwarded commands to it.
#[derive(Default)]
pub struct Results(BTreeMap<Arc<str>, Vec<RemoteResult>>);

impl Results {
    pub fn add(&mut self, mut caller: RemoteCaller, outcome: Outcome) {
        caller.is_answered = true;
        let exact = |message: &Arc<Message>| ExactMessage(message.clone());
        let outcome = match outcome {
            Outcome::Decided(result) => Outcome::Decided(result.map(|output| output.map_message(exact))),
            Outcome::Declined => Outcome::Declined,
        };
        self.0.entry(caller.node.clone()).or_default().push((caller.number, outcome));
    }

    pub fn into_nodes(self) -> impl Iterator<Item = (Arc<str>, Vec<RemoteResult>)> {
        self.0.into_iter()
    }
}

/// A chat message that is encoded without loss. The usual JSON, which clients get, rounds times and leaves fields out.
pub struct ExactMessage(pub Arc<Message>);

impl Serialize for ExactMessage {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        MessageFields::serialize(&self.0, serializer)
    }
}

impl<'de> Deserialize<'de> for ExactMessage {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        MessageFields::deserialize(deserializer).map(Arc::new).map(Self)
    }
}

/// Tells serde how to encode an [`ExactMessage`]. It does not compile unless it has every field of [`Message`].
#[derive(Serialize, Deserialize)]
#[serde(remote = "Message")]
struct MessageFields {
    id: MessageId,
    conversation_id: ConversationId,
    seq: Seq,
    sender_id: Option<UserId>,
    client_id: Option<ClientId>,
    kind: Word,
    body: Option<String>,
    metadata: Metadata,
    mentions: Vec<UserId>,
    status: MessageStatus,
    dm_type: DmType,
    reply_to: Option<MessageId>,
    reply_count: i64,
    reactions: Vec<ReactionCount>,
    my_reactions: Option<Vec<Word>>,
    attachments: Vec<Attachment>,
    #[serde(with = "exact_option")]
    appended_at: Option<Timestamp>,
    #[serde(with = "exact")]
    created_at: Timestamp,
    #[serde(with = "exact_option")]
    edited_at: Option<Timestamp>,
    edits_kept_body: bool,
    was_stopped: bool,
    #[serde(with = "exact_option")]
    deleted_at: Option<Timestamp>,
    #[serde(with = "exact_option")]
    pinned_at: Option<Timestamp>,
    version: i64,
}
