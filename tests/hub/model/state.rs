//! The model: the contract in its plainest form, with every count taken by counting.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::op::{Action, Answer, Op};
use super::view::{Counts, Line, RoomView, View};
use crate::support::*;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Model {
    /// Shared, because trying each order of a burst copies and compares the model thousands of times.
    pub rooms: Vec<Rc<Room>>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Room {
    pub chat: Chat,
    pub is_group: bool,
    pub founder: String,
    pub members: BTreeMap<String, Member>,
    pub messages: Vec<Rc<Line>>,
    title: Option<String>,
    /// The `seq` stored for each of the founder's client ids.
    client_ids: BTreeMap<String, u64>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Member {
    joined_after: u64,
    read_seq: u64,
    receipt: u64,
}

/// Which messages a view holds.
#[derive(Clone, Copy)]
pub enum Scope {
    History,
    SinceJoining,
}

impl Model {
    pub fn create(&mut self, chat: Chat, is_group: bool, members: &[Client]) {
        self.rooms.push(Rc::new(Room {
            chat,
            is_group,
            founder: members[0].id.clone(),
            members: members.iter().map(|user| (user.id.clone(), Member::joining_after(0))).collect(),
            messages: Vec::new(),
            title: None,
            client_ids: BTreeMap::new(),
        }));
    }

    pub fn apply(&mut self, op: &Op) -> Answer {
        let room = Rc::make_mut(&mut self.rooms[op.room]);
        let last_seq = room.messages.len() as u64;
        let (status, body) = match (&op.action, room.members.get_mut(&op.user)) {
            (Action::Rename { title }, _) => {
                room.title = Some(title.clone());
                (200, json!({"title": title}))
            }
            (Action::Join, _) => {
                room.members.entry(op.user.clone()).or_insert(Member::joining_after(last_seq));
                (200, json!({"memberCount": room.members.len()}))
            }
            (_, None) => (404, json!({"code": "NOT_FOUND"})),
            (Action::Leave { .. }, _) => {
                room.members.remove(&op.user);
                (204, Value::Null)
            }
            (Action::Send { body, mentions, client_id, .. }, _) => room.send(&op.user, body, mentions, client_id),
            (Action::Edit { seq, body, mentions }, _) => room.edit(*seq, body, mentions),
            (Action::Delete { seq }, _) => {
                let line = room.line_mut(*seq);
                (line.body, line.mentions) = (None, Vec::new());
                (204, Value::Null)
            }
            (Action::Read { seq }, Some(member)) => {
                member.read_seq = member.read_seq.max(seq.unwrap_or(last_seq).min(last_seq));
                member.receipt = member.receipt.max(member.read_seq);
                (200, self.read_state(op))
            }
            (Action::MarkUnread { seq }, Some(member)) => {
                member.read_seq = member.read_seq.min(seq - 1);
                (200, self.read_state(op))
            }
        };
        Answer { status, body }
    }

    pub fn rooms_of(&self, user: &str) -> impl Iterator<Item = &Rc<Room>> {
        self.rooms.iter().filter(move |room| room.members.contains_key(user))
    }

    pub fn view(&self, user: &str, scope: Scope) -> View {
        let mut view = View { total: self.total(user), ..View::default() };
        for room in self.rooms_of(user) {
            let member = &room.members[user];
            let skipped = match scope {
                Scope::History => 0,
                Scope::SinceJoining => member.joined_after as usize,
            };
            let room_view = RoomView {
                title: room.title.clone(),
                read_seq: member.read_seq,
                receipts: room.members.iter().map(|(id, member)| (id.clone(), member.receipt)).collect(),
                messages: room.messages[skipped..].to_vec(),
            };
            view.rooms.insert(room.chat.id.clone(), room_view);
            view.set_counts(&room.chat.id, room.counts(user));
        }
        view
    }

    fn total(&self, user: &str) -> u64 {
        self.rooms_of(user).map(|room| room.counts(user).count).sum()
    }

    fn read_state(&self, op: &Op) -> Value {
        let room = &self.rooms[op.room];
        let Counts { count, mentions } = room.counts(&op.user);
        let read_seq = room.members[&op.user].read_seq;
        json!({"readSeq": read_seq, "count": count, "mentions": mentions, "total": self.total(&op.user)})
    }
}

impl Member {
    fn joining_after(seq: u64) -> Self {
        Self { joined_after: seq, read_seq: seq, receipt: seq }
    }
}

impl Room {
    fn send(&mut self, sender: &str, body: &str, mentions: &[String], client_id: &Option<String>) -> (u16, Value) {
        let seq = self.messages.len() as u64 + 1;
        let stored = client_id.clone().map_or(seq, |id| *self.client_ids.entry(id).or_insert(seq));
        if stored == seq {
            let line =
                Line { seq, sender: sender.to_owned(), body: Some(body.to_owned()), mentions: mentions.to_vec() };
            self.messages.push(Rc::new(line));
        }
        (if stored == seq { 201 } else { 200 }, json!(self.messages[stored as usize - 1]))
    }

    fn edit(&mut self, seq: u64, body: &Option<String>, mentions: &Option<Vec<String>>) -> (u16, Value) {
        let line = self.line_mut(seq);
        if line.body.is_none() {
            return (404, json!({"code": "NOT_FOUND"}));
        }
        line.body = body.clone().or(line.body.take());
        if let Some(mentions) = mentions {
            line.mentions = mentions.clone();
        }
        (200, json!(line))
    }

    fn line_mut(&mut self, seq: u64) -> &mut Line {
        Rc::make_mut(&mut self.messages[seq as usize - 1])
    }

    fn counts(&self, user: &str) -> Counts {
        let read_seq = self.members[user].read_seq;
        let unread =
            self.messages.iter().filter(|line| line.seq > read_seq && line.sender != user && line.body.is_some());
        Counts {
            count: unread.clone().count() as u64,
            mentions: unread.filter(|line| line.mentions.iter().any(|id| id == user)).count() as u64,
        }
    }
}
