//! What one user knows, in the one shape that the model, REST and frames are all reduced to.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::support::*;

#[derive(Clone, Default, PartialEq, Serialize)]
pub struct View {
    pub rooms: BTreeMap<String, RoomView>,
    /// Only the conversations with something unread.
    pub counts: BTreeMap<String, Counts>,
    pub total: u64,
}

#[derive(Clone, PartialEq, Serialize)]
pub struct RoomView {
    pub title: Option<String>,
    pub read_seq: u64,
    /// Each member's public `readSeq`.
    pub receipts: BTreeMap<String, u64>,
    pub messages: Vec<Rc<Line>>,
}

/// The part of a message that the model follows.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Line {
    pub seq: u64,
    #[serde(rename = "senderId")]
    pub sender: String,
    pub body: Option<String>,
    pub mentions: Vec<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub count: u64,
    pub mentions: u64,
}

impl Line {
    pub fn of(message: &Value) -> Rc<Self> {
        Rc::new(Self::deserialize(message).unwrap())
    }
}

impl RoomView {
    /// A room with no messages yet, read up to the user's receipt.
    pub fn of(conversation: &Value, user: &str) -> Self {
        let receipts: BTreeMap<_, _> = conversation["members"].list().iter().map(receipt).collect();
        Self {
            title: conversation["title"].as_str().map(str::to_owned),
            read_seq: receipts.get(user).copied().unwrap_or_default(),
            receipts,
            messages: Vec::new(),
        }
    }
}

pub fn receipt(member: &Value) -> (String, u64) {
    (member["user"]["id"].text().to_owned(), member["readSeq"].number())
}

impl View {
    /// Asks over REST, and checks on the way that the routes agree with each other.
    pub async fn fetch(user: &Client) -> Self {
        let mut view = Self::default();
        view.reset_counts(&user.unread().await);
        for conversation in user.items("/v1/conversations?limit=3").await {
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
            room.read_seq = conversation["me"]["readSeq"].number();
            room.messages = history.iter().map(Line::of).collect();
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
            let (seen, model) = (json!(self), json!(model));
            let place = difference(&seen, &model).unwrap_or_else(|| "it has more than the model".to_owned());
            panic!("{source} departs from the model: {place}\n seen: {seen}\nmodel: {model}");
        }
    }
}
