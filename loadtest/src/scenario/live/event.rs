//! Reduces a frame to the few numbers that a `live` client checks. All clients of a room get the same bytes, so each
//! frame is parsed and checked once, and then only recognised.

use super::room::Room;
use crate::{frame::Reaction, text::Text};
use foldhash::HashMap;
use serde::Deserialize;

/// The parser forgets all frames once it holds this many bytes of them.
const MOST_KEPT_BYTES: usize = 16 << 20;

#[derive(Clone, Copy)]
pub enum Event {
    Ready,
    /// The `ack` of `subscribe`.
    Subscribed {
        last_seq: u64,
        viewer_count: u64,
    },
    /// An intact message. It has no `number` if it is someone else's, in a shared room.
    Message {
        seq: u64,
        number: Option<usize>,
    },
    ViewerCount(u64),
    /// The hub has dropped frames of the room.
    Skipped,
    MemberAdded,
    /// A frame that states the number of members.
    MemberCount(u64),
    /// The number of reactions at one `version` of the message, from a single event or a merged one.
    Reactions {
        count: u64,
        version: u64,
        is_merged: bool,
    },
    /// An `error` frame, or the end of the subscription.
    Refused,
    /// A frame that is malformed, has changed on its way, or belongs to another conversation.
    Wrong,
    Other,
}

/// Any frame. Each `kind` fills only some of the fields, and the rest keep their defaults.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct RoomFrame<'a> {
    #[serde(rename = "type")]
    kind: &'a str,
    conversation_id: Option<&'a str>,
    message: RoomMessage,
    #[serde(alias = "result")]
    conversation: ConversationCounts,
    member_count: u64,
    count: u64,
    version: u64,
    reactions: Vec<Reaction>,
}

/// It owns its text, since other people's messages in a shared room may hold what JSON escapes.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct RoomMessage {
    conversation_id: String,
    seq: u64,
    client_id: Option<String>,
    body: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ConversationCounts {
    last_seq: u64,
    member_count: u64,
    viewer_count: u64,
}

#[derive(Default)]
pub struct Parser {
    known: HashMap<Box<str>, Event>,
    kept_bytes: usize,
}

impl Parser {
    pub fn parse(&mut self, frame: &str, room: &Room, text: &Text) -> Event {
        if let Some(&event) = self.known.get(frame) {
            return event;
        }
        let event = match serde_json::from_str(frame) {
            Ok(parsed) => event_of(&parsed, room, text),
            Err(_) => Event::Wrong,
        };
        if self.kept_bytes > MOST_KEPT_BYTES {
            *self = Self::default();
        }
        self.kept_bytes += frame.len();
        self.known.insert(frame.into(), event);
        event
    }
}

fn event_of(frame: &RoomFrame, room: &Room, text: &Text) -> Event {
    if frame.conversation_id.is_some_and(|id| id != room.id) {
        return Event::Wrong;
    }
    let ConversationCounts { last_seq, member_count, viewer_count } = frame.conversation;
    match frame.kind {
        "ready" => Event::Ready,
        "ack" => Event::Subscribed { last_seq, viewer_count },
        "message.new" => message_event(&frame.message, room, text),
        "viewers" => Event::ViewerCount(frame.count),
        "skipped" => Event::Skipped,
        "member.added" => Event::MemberAdded,
        "conversation.added" => Event::MemberCount(member_count),
        "conversation.memberCount" => Event::MemberCount(frame.member_count),
        "reaction.added" => Event::Reactions { count: frame.count, version: frame.version, is_merged: false },
        "message.reactions" => {
            let count = frame.reactions.iter().map(|reaction| reaction.count as u64).sum();
            Event::Reactions { count, version: frame.version, is_merged: true }
        }
        "error" | "unsubscribed" => Event::Refused,
        _ => Event::Other,
    }
}

fn message_event(message: &RoomMessage, room: &Room, text: &Text) -> Event {
    let number = message.client_id.as_deref().and_then(|client_id| room.number_of(client_id));
    let is_intact = match number {
        Some(number) => message.body.as_deref() == Some(text.body(number as u64)),
        None => room.is_shared,
    };
    if is_intact && message.conversation_id == room.id {
        Event::Message { seq: message.seq, number }
    } else {
        Event::Wrong
    }
}
