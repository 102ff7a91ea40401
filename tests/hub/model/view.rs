//! What one user knows of their conversations. The model test reduces the model, the REST answers and each device's
//! frames to this one shape, so that it can compare them.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::support::*;

#[derive(Clone, Default, PartialEq, Serialize)]
pub struct View {
    pub rooms: BTreeMap<String, RoomView>,
    /// Holds the counts of only those conversations that have something unread.
    pub counts: BTreeMap<String, Counts>,
    pub total: u64,
}

#[derive(Clone, PartialEq, Serialize)]
pub struct RoomView {
    pub title: Option<String>,
    pub is_direct: bool,
    pub is_closed: bool,
    pub me: Me,
    /// Each member's public `readSeq`.
    pub receipts: BTreeMap<String, u64>,
    pub messages: Vec<Rc<MessageView>>,
}

/// The user's own state in a conversation.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Me {
    pub read_seq: u64,
    pub state: String,
    pub muted: bool,
    pub is_blocked: bool,
    pub is_blocked_by: bool,
}

impl Me {
    pub fn joining_after(read_seq: u64) -> Self {
        Self { read_seq, state: "active".into(), muted: false, is_blocked: false, is_blocked_by: false }
    }

    /// Shows a conversation again that the user had deleted for themselves.
    pub fn bring_back(&mut self) {
        if self.state == "deleted" {
            self.state = "active".into();
        }
    }
}

/// The part of a message that the model follows.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageView {
    pub seq: u64,
    #[serde(rename = "senderId")]
    pub sender: String,
    pub body: Option<String>,
    pub mentions: Vec<String>,
    pub status: String,
    #[serde(rename = "replyCount")]
    pub reply_count: usize,
    pub reactions: Vec<Reaction>,
    pub streaming: bool,
    #[serde(rename = "pinnedAt", skip_serializing, deserialize_with = "is_set")]
    pub is_pinned: bool,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reaction {
    pub emoji: String,
    pub count: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub count: u64,
    pub mentions: u64,
}

fn is_set<'de, D: serde::Deserializer<'de>>(field: D) -> Result<bool, D::Error> {
    Option::<String>::deserialize(field).map(|time| time.is_some())
}

impl MessageView {
    pub fn of(message: &Value) -> Rc<Self> {
        Rc::new(Self::deserialize(message).unwrap())
    }

    /// Sets an emoji's count. An emoji keeps its place for as long as anyone has it.
    pub fn set_reaction(&mut self, emoji: &str, count: usize) {
        match self.reactions.iter_mut().find(|reaction| reaction.emoji == emoji) {
            Some(reaction) => reaction.count = count,
            None => self.reactions.push(Reaction { emoji: emoji.to_owned(), count }),
        }
        self.reactions.retain(|reaction| reaction.count > 0);
    }
}

impl RoomView {
    /// Returns a room with no messages yet, read up to the user's receipt.
    pub fn of(conversation: &Value, user: &str) -> Self {
        let receipts: BTreeMap<_, _> = conversation["members"].list().iter().map(receipt).collect();
        Self {
            title: conversation["title"].as_str().map(str::to_owned),
            is_direct: conversation["type"] == "direct",
            is_closed: conversation["status"] == "closed",
            me: Me::joining_after(receipts.get(user).copied().unwrap_or_default()),
            receipts,
            messages: Vec::new(),
        }
    }
}

/// Returns a member's id, and the `seq` up to which the others see that they have read.
pub fn receipt(member: &Value) -> (String, u64) {
    (member["user"]["id"].text().to_owned(), member["readSeq"].number())
}

impl View {
    /// Asks over REST, and checks on the way that the routes agree with each other.
    pub async fn fetch(user: &Client) -> Self {
        let mut view = Self::default();
        view.reset_counts(&user.unread().await);
        for conversation in user.items("/v1/conversations?limit=3&state=all").await {
            let chat = Chat::of(&conversation);
            let history = user.history(&chat).await;
            let standing: Vec<_> = history.iter().filter(|message| message["deletedAt"].is_null()).collect();
            let counts = view.counts.get(&chat.id).copied().unwrap_or_default();
            let mut room = RoomView::of(&conversation, &user.id);
            assert_like!(conversation, {
                "lastSeq": history.len(), "messageCount": standing.len(), "lastMessage": standing.last(),
                "memberCount": room.receipts.len(),
                "me": {"unreadCount": counts.count, "mentionCount": counts.mentions},
            });
            room.me = Me::deserialize(&conversation["me"]).unwrap();
            room.messages = history.iter().map(MessageView::of).collect();
            view.rooms.insert(chat.id, room);
        }
        view
    }

    /// Takes all counts from an `Unread` object.
    pub fn reset_counts(&mut self, unread: &Value) {
        let entry = |entry: &Value| (entry["conversationId"].text().to_owned(), Counts::deserialize(entry).unwrap());
        self.counts = unread["conversations"].list().iter().map(entry).collect();
        self.total = unread["total"].number();
    }

    pub fn set_counts(&mut self, conversation: &str, counts: Counts) {
        if counts == Counts::default() {
            self.counts.remove(conversation);
        } else {
            self.counts.insert(conversation.to_owned(), counts);
        }
    }

    #[track_caller]
    pub fn assert_is(&self, model: &Self, source: &str) {
        if self != model {
            let seen = json!(self);
            let model = json!(model);
            let place = difference(&seen, &model).unwrap_or_else(|| "it has more than the model".to_owned());
            panic!("{source} departs from the model: {place}\n seen: {seen}\nmodel: {model}");
        }
    }
}
