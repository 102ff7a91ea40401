//! The model that the server is compared with: the rules of the chat in their plainest form, with every count taken by
//! counting. Applying an operation changes the model, and returns the answer that the server must give.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::op::{Action, Answer, Draft, Op};
use super::view::{Counts, Me, MessageView, RoomView, View};
use crate::support::*;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Model {
    /// The rooms are shared, because trying each order of a burst copies and compares the model thousands of times.
    pub rooms: Vec<Rc<Room>>,
}

/// One conversation, whether direct or a group.
#[derive(Clone, PartialEq, Eq)]
pub struct Room {
    pub chat: Chat,
    pub is_group: bool,
    /// Whether those who are no members may write as viewers.
    pub is_open: bool,
    /// The users whom the backend has removed, and who are therefore no viewers.
    removed: BTreeSet<String>,
    pub is_closed: bool,
    /// In a direct conversation, those who block the other. Each pair has one such room.
    pub blockers: BTreeSet<String>,
    /// The users who may not write. A silence outlasts leaving the room.
    pub silenced: BTreeSet<String>,
    /// Whether only the founder may post.
    pub announces: bool,
    pub founder: String,
    pub members: BTreeMap<String, Member>,
    pub messages: Vec<Rc<MessageView>>,
    /// Each is a message's `seq`, an emoji and a user.
    pub reactions: BTreeSet<(u64, &'static str, String)>,
    /// Maps the `seq` of each reply that is not deleted to its parent's.
    parents: BTreeMap<u64, u64>,
    title: Option<String>,
    /// The `seq` stored for each of the founder's client ids.
    client_ids: BTreeMap<String, u64>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Member {
    joined_after: u64,
    /// The member's own state, without the block flags, which the room decides.
    me: Me,
    /// The `seq` up to which the others see that the member has read. Marking as unread does not lower it.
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
            is_open: false,
            removed: BTreeSet::new(),
            is_closed: false,
            blockers: BTreeSet::new(),
            silenced: BTreeSet::new(),
            announces: false,
            founder: members[0].id.clone(),
            members: members.iter().map(|user| (user.id.clone(), Member::joining_after(0))).collect(),
            messages: Vec::new(),
            reactions: BTreeSet::new(),
            parents: BTreeMap::new(),
            title: None,
            client_ids: BTreeMap::new(),
        }));
    }

    pub fn apply(&mut self, op: &Op) -> Answer {
        let room = Rc::make_mut(&mut self.rooms[op.room]);
        let last_seq = room.messages.len() as u64;
        let needs_no_membership = room.needs_no_membership(op);
        let (status, body) = match (&op.action, room.members.get_mut(&op.user)) {
            (Action::Rename { title }, _) => {
                room.title = Some(title.clone());
                (200, json!({"title": title}))
            }
            (Action::Join, _) => {
                room.removed.remove(&op.user);
                room.members.entry(op.user.clone()).or_insert(Member::joining_after(last_seq));
                (200, json!({"memberCount": room.members.len()}))
            }
            (Action::Close { closed }, _) => {
                room.is_closed = *closed;
                (200, Value::Null)
            }
            (Action::SetStatus { seq, status }, _) => {
                room.change(*seq, None, |message| message.status = (*status).into())
            }
            (Action::Announce { is_on }, _) => {
                room.announces = *is_on;
                (200, Value::Null)
            }
            (Action::Pin { seq, is_on }, _) => {
                let (status, _) = room.change(*seq, room.refusal_if_closed(), |message| message.is_pinned = *is_on);
                (if status == 200 { 204 } else { status }, Value::Null)
            }
            (_, None) if !needs_no_membership => (404, json!({"code": "NOT_FOUND"})),
            (Action::Silence { is_on }, _) => {
                if *is_on {
                    room.silenced.insert(op.user.clone());
                } else {
                    room.silenced.remove(&op.user);
                }
                (200, Value::Null)
            }
            (Action::Block { blocked, .. }, _) => {
                if *blocked {
                    room.blockers.insert(op.user.clone());
                } else {
                    room.blockers.remove(&op.user);
                }
                (204, Value::Null)
            }
            (Action::Mute { muted }, Some(member)) => {
                member.me.muted = *muted;
                (200, json!({"me": room.me(&op.user)}))
            }
            (Action::SetState { state }, Some(member)) => {
                member.me.state = (*state).into();
                if *state == "deleted" {
                    member.me.read_seq = last_seq;
                }
                (200, json!({"me": room.me(&op.user)}))
            }
            (Action::Leave { by_backend }, _) => {
                if *by_backend {
                    room.removed.insert(op.user.clone());
                }
                room.members.remove(&op.user);
                (204, Value::Null)
            }
            (Action::Send { draft, .. }, _) => room.send(&op.user, draft),
            (Action::React { seq, emoji, is_on }, _) => room.react(*seq, emoji, &op.user, *is_on),
            (Action::Append { seq, offset, text, done }, _) => room.append(*seq, *offset, text, *done),
            (Action::Edit { seq, body, mentions }, _) => {
                let is_too_early = body.is_some() && room.messages[*seq as usize - 1].streaming;
                let refusal =
                    room.refusal(&op.user, true).or(is_too_early.then(|| (400, json!({"code": "INVALID_REQUEST"}))));
                room.change(*seq, refusal, |message| {
                    message.body = body.clone().or(message.body.take());
                    message.mentions = mentions.clone().unwrap_or(message.mentions.clone());
                })
            }
            (Action::Delete { seq }, _) => room.delete(*seq),
            (Action::Read { seq }, Some(member)) => {
                let seq = seq.unwrap_or(last_seq).min(last_seq);
                member.me.read_seq = member.me.read_seq.max(seq);
                member.receipt = member.receipt.max(seq);
                (200, self.read_state(op))
            }
            (Action::MarkUnread { seq }, Some(member)) => {
                member.me.read_seq = member.me.read_seq.min(seq - 1);
                member.me.bring_back();
                (200, self.read_state(op))
            }
            (_, None) => unreachable!("{op:?} needs a membership"),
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
                is_direct: !room.is_group,
                is_closed: room.is_closed,
                me: room.me(user),
                receipts: room.members.iter().map(|(id, member)| (id.clone(), member.receipt)).collect(),
                messages: room.messages[skipped..].to_vec(),
            };
            view.rooms.insert(room.chat.id.clone(), room_view);
            view.set_counts(&room.chat.id, room.counts(user));
        }
        view
    }

    fn total(&self, user: &str) -> u64 {
        self.rooms_of(user).filter(|room| !room.members[user].me.muted).map(|room| room.counts(user).count).sum()
    }

    fn read_state(&self, op: &Op) -> Value {
        let room = &self.rooms[op.room];
        let Counts { count, mentions } = room.counts(&op.user);
        let read_seq = room.members[&op.user].me.read_seq;
        json!({"readSeq": read_seq, "count": count, "mentions": mentions, "total": self.total(&op.user)})
    }
}

impl Member {
    fn joining_after(seq: u64) -> Self {
        Self { joined_after: seq, me: Me::joining_after(seq), receipt: seq }
    }
}

impl Room {
    pub fn is_hidden_from(&self, user: &str) -> bool {
        self.members[user].me.state == "deleted"
    }

    /// Returns whether the operation is one that a viewer may make, or that may be about one.
    fn needs_no_membership(&self, op: &Op) -> bool {
        match op.action {
            Action::Silence { .. } | Action::Leave { by_backend: true } => self.is_open,
            Action::Send { .. }
            | Action::React { .. }
            | Action::Append { .. }
            | Action::Edit { .. }
            | Action::Delete { .. } => self.is_open && !self.removed.contains(&op.user),
            _ => false,
        }
    }

    fn send(&mut self, sender: &str, draft: &Draft) -> (u16, Value) {
        let Draft { body, mentions, client_id, reply_to, streaming } = draft;
        if let Some(stored) = client_id.as_ref().and_then(|id| self.client_ids.get(id)) {
            let is_member = self.members.contains_key(sender);
            let as_asked = || json!({"seq": stored, "body": body, "reactions": [], "replyCount": 0});
            return (200, if is_member { json!(self.messages[*stored as usize - 1]) } else { as_asked() });
        }
        if let Some(refusal) = self.refusal(sender, true) {
            return refusal;
        }
        let seq = self.messages.len() as u64 + 1;
        let status = "DELIVERED".into();
        let message = Rc::new(MessageView {
            seq,
            sender: sender.into(),
            body: Some(body.into()),
            mentions: mentions.clone(),
            status,
            streaming: *streaming,
            ..MessageView::default()
        });
        if let Some(id) = client_id {
            self.client_ids.insert(id.clone(), seq);
        }
        for member in self.members.values_mut() {
            member.me.bring_back();
        }
        self.messages.push(message.clone());
        if let Some(parent) = *reply_to {
            self.parents.insert(seq, parent);
            self.count_replies(parent);
        }
        (201, json!(message))
    }

    fn delete(&mut self, seq: u64) -> (u16, Value) {
        let message = self.message_mut(seq);
        message.body = None;
        message.mentions.clear();
        message.reactions.clear();
        message.streaming = false;
        message.is_pinned = false;

        self.reactions.retain(|(message, ..)| *message != seq);
        if let Some(parent) = self.parents.remove(&seq) {
            self.count_replies(parent);
        }
        (204, Value::Null)
    }

    fn count_replies(&mut self, seq: u64) {
        self.message_mut(seq).reply_count = self.parents.values().filter(|parent| **parent == seq).count();
    }

    fn react(&mut self, seq: u64, emoji: &'static str, user: &str, is_on: bool) -> (u16, Value) {
        if let refused @ (400.., _) = self.change(seq, self.refusal(user, false), |_| {}) {
            return refused;
        }
        let reaction = (seq, emoji, user.to_owned());
        if is_on {
            self.reactions.insert(reaction);
        } else {
            self.reactions.remove(&reaction);
        }
        let count = self.reactions.iter().filter(|reaction| (reaction.0, reaction.1) == (seq, emoji)).count();
        self.message_mut(seq).set_reaction(emoji, count);
        (204, Value::Null)
    }

    fn append(&mut self, seq: u64, offset: usize, text: &str, done: bool) -> (u16, Value) {
        let refusal = self.refusal(&self.messages[seq as usize - 1].sender, true);
        let message = self.message_mut(seq);
        let gone = (200, json!({"length": 0, "streaming": false}));
        let Some(body) = &mut message.body else {
            return if done && text.is_empty() { gone } else { (404, json!({"code": "NOT_FOUND"})) };
        };
        let end = offset + text.len();
        let is_repeat = body.get(offset..end) == Some(text);
        if !is_repeat || (done && message.streaming) {
            if let Some(refusal) = refusal {
                return refusal;
            }
            let expected_length = if is_repeat { end } else { offset };
            if !message.streaming || body.len() != expected_length {
                return (409, json!({"code": "OFFSET_MISMATCH"}));
            }
            body.replace_range(offset.., text);
            message.streaming = !done;
            if done && body.is_empty() {
                self.delete(seq);
                return gone;
            }
        }
        (200, json!({"length": body.len(), "streaming": message.streaming}))
    }

    /// Changes a message, unless it is deleted or there is a `refusal` to answer with.
    fn change(
        &mut self,
        seq: u64,
        refusal: Option<(u16, Value)>,
        change: impl FnOnce(&mut MessageView),
    ) -> (u16, Value) {
        let message = self.message_mut(seq);
        if message.body.is_none() {
            return (404, json!({"code": "NOT_FOUND"}));
        }
        refusal.unwrap_or_else(|| {
            change(message);
            (200, json!(message))
        })
    }

    /// Returns the answer to a write, if the room is read-only for the user.
    fn refusal(&self, user: &str, is_text: bool) -> Option<(u16, Value)> {
        let forbid = |applies: bool, code| applies.then(|| (403, json!({"code": code})));
        let blocked = forbid(!self.blockers.is_empty(), "BLOCKED");
        let silenced = forbid(self.silenced.contains(user), "SILENCED");
        let founder_only = forbid(is_text && self.announces && user != self.founder, "FORBIDDEN");
        blocked.or(silenced).or(self.refusal_if_closed()).or(founder_only)
    }

    fn refusal_if_closed(&self) -> Option<(u16, Value)> {
        self.is_closed.then(|| (409, json!({"code": "CONVERSATION_CLOSED"})))
    }

    fn me(&self, user: &str) -> Me {
        let is_blocked = self.blockers.contains(user);
        let is_blocked_by = self.blockers.iter().any(|id| id != user);
        Me { is_blocked, is_blocked_by, ..self.members[user].me.clone() }
    }

    fn message_mut(&mut self, seq: u64) -> &mut MessageView {
        Rc::make_mut(&mut self.messages[seq as usize - 1])
    }

    fn counts(&self, user: &str) -> Counts {
        let read_seq = self.members[user].me.read_seq;
        let awaits_reading = |message: &MessageView| {
            message.body.is_some() && ["PENDING", "ESCROWED", "DELIVERED"].contains(&&*message.status)
        };
        let unread = self
            .messages
            .iter()
            .filter(|message| message.seq > read_seq && message.sender != user && awaits_reading(message));
        Counts {
            count: unread.clone().count() as u64,
            mentions: unread.filter(|message| message.mentions.iter().any(|id| id == user)).count() as u64,
        }
    }
}
