//! The operations of the model test: how one is drawn at random, and how it is sent to the server.

use rand::{
    RngExt,
    rngs::StdRng,
    seq::{IndexedRandom, IteratorRandom},
};

use super::search::random_text;
use super::state::Model;
use super::view::MessageView;
use crate::support::*;

const STATES: [&str; 4] = ["active", "archived", "deleted", "deleted"];
const EMOJI: [&str; 2] = ["👍", "🎉"];
const STATUSES: [&str; 6] = ["PENDING", "ESCROWED", "DELIVERED", "READ", "EXPIRED", "REFUNDED"];

#[derive(Debug)]
pub struct Op {
    /// An index into the model's rooms.
    pub room: usize,
    /// The user who acts, or the one whom a join, a removal or a silence is about.
    pub user: String,
    pub action: Action,
    node: usize,
}

#[derive(Debug)]
pub enum Action {
    Send {
        draft: Draft,
        over_socket: bool,
    },
    React {
        seq: u64,
        emoji: &'static str,
        is_on: bool,
    },
    Append {
        seq: u64,
        offset: usize,
        text: String,
        done: bool,
    },
    Edit {
        seq: u64,
        body: Option<String>,
        mentions: Option<Vec<String>>,
    },
    Delete {
        seq: u64,
    },
    Read {
        seq: Option<u64>,
    },
    MarkUnread {
        seq: u64,
    },
    Join,
    Leave {
        by_backend: bool,
    },
    Rename {
        title: String,
    },
    Close {
        closed: bool,
    },
    Mute {
        muted: bool,
    },
    SetState {
        state: &'static str,
    },
    Block {
        other: String,
        blocked: bool,
    },
    SetStatus {
        seq: u64,
        status: &'static str,
    },
    Silence {
        is_on: bool,
    },
    Pin {
        seq: u64,
        is_on: bool,
    },
    /// Only the founder may post.
    Announce {
        is_on: bool,
    },
}

#[derive(Debug)]
pub struct Draft {
    pub body: String,
    pub mentions: Vec<String>,
    pub client_id: Option<String>,
    /// The parent's `seq`.
    pub reply_to: Option<u64>,
    pub streaming: bool,
}

/// What the server answered, or a pattern of what it should. A null pattern takes any body.
#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub body: Value,
}

impl Op {
    /// Draws an operation. Its user may be no member, and then the server must refuse most actions.
    pub fn random(model: &Model, room_index: usize, users: &[Client], rng: &mut StdRng) -> Self {
        let room = &model.rooms[room_index];
        let mut user = users.choose(rng).unwrap().id.clone();
        let member = room.members.keys().choose(rng).unwrap().clone();
        let is_founder = |id: &str| id == room.founder;
        let mentions = users.iter().filter(|_| rng.random_bool(0.3)).map(|user| user.id.clone()).collect();
        // Recent messages are the ones that markers and counts are about.
        let message = room.messages.iter().rev().take(8).choose(rng);

        let stream = room.messages.iter().rfind(|line| line.streaming);

        // The width of a range is its action's weight. A roll whose action does not apply falls through to a later arm,
        // and in the end to a send.
        let action = match (rng.random_range(0..202), message) {
            (185..191, _) => {
                user = room.silenced.first().cloned().unwrap_or(member);
                Action::Silence { is_on: !room.silenced.contains(&user) }
            }
            (191..198, Some(message)) => Action::Pin { seq: message.seq, is_on: rng.random_bool(0.7) },
            (198.., _) if room.is_group => Action::Announce { is_on: !room.announces },
            (130..155, Some(message)) if stream.is_some() => {
                let line = stream.filter(|_| rng.random_bool(0.9)).unwrap_or(message);
                user = line.sender.clone();
                Action::random_append(line, rng)
            }
            // A read-only room takes few operations, so it is soon opened again.
            (100..106, _) if room.is_group => Action::Close { closed: !room.is_closed },
            (0..17 | 100..106, _) if !room.is_group => {
                user = room.blockers.first().filter(|_| rng.random_bool(0.8)).cloned().unwrap_or(member);
                let other = room.members.keys().find(|id| **id != user).unwrap().clone();
                Action::Block { other, blocked: !room.blockers.contains(&user) }
            }
            (64..90, _) if room.is_closed => Action::Close { closed: false },
            (106..116, Some(message)) => Action::SetStatus { seq: message.seq, status: STATUSES.choose(rng).unwrap() },
            (0..10, _) if room.is_group => Action::Join,
            // The founder stays, which keeps ownership out of the model.
            (10..17, _) if room.is_group && !is_founder(&user) => Action::Leave { by_backend: rng.random() },
            (17..20, _) => Action::Rename { title: random_text(rng) },
            (20..32, Some(message)) => {
                user = message.sender.clone();
                Action::random_edit(message.seq, mentions, rng)
            }
            (32..41, Some(message)) => {
                user = message.sender.clone();
                Action::Delete { seq: message.seq }
            }
            (roll, message) => {
                if rng.random_bool(if room.is_open { 0.6 } else { 0.9 }) {
                    user = member;
                }
                match (roll, message) {
                    (116..123, _) => Action::Mute { muted: rng.random() },
                    (123..130, _) => Action::SetState { state: STATES.choose(rng).unwrap() },
                    (155..185, Some(message)) => match room.reactions.iter().choose(rng).filter(|_| roll < 165) {
                        Some((seq, emoji, reactor)) => {
                            user = reactor.clone();
                            Action::React { seq: *seq, emoji, is_on: roll < 157 }
                        }
                        None => {
                            Action::React { seq: message.seq, emoji: EMOJI.choose(rng).unwrap(), is_on: roll < 183 }
                        }
                    },
                    (41..47, _) => Action::Read { seq: None },
                    (47..56, Some(message)) => Action::Read { seq: Some(message.seq + rng.random_range(0..2)) },
                    (56..64, Some(message)) => Action::MarkUnread { seq: message.seq },
                    _ => {
                        let repeatable = is_founder(&user) && rng.random_bool(0.4);
                        let client_id = repeatable.then(|| format!("c-{}", rng.random_range(0..4)));
                        let over_socket = !repeatable && rng.random_bool(0.3);
                        let reply_to = message.filter(|_| rng.random_bool(0.3)).map(|parent| parent.seq);
                        let streaming = roll >= 130 && rng.random();
                        let body = if streaming && rng.random() { String::new() } else { random_text(rng) };
                        Action::Send { draft: Draft { body, mentions, client_id, reply_to, streaming }, over_socket }
                    }
                }
            }
        };
        Self { room: room_index, user, action, node: rng.random_range(0..2) }
    }

    pub async fn perform(&self, app: &TestApp, model: &Model) -> Answer {
        println!("{self:?}");
        let chat = &model.rooms[self.room].chat;
        let user = app.user(&self.user).via(self.node);
        let backend = app.backend.via(self.node);
        let fetch = async |seq: u64| {
            backend.get(&chat.path(&format!("/messages?after={}&limit=1", seq - 1))).await.ok()["items"][0].take()
        };
        let message_at = async |seq| message_path(&fetch(seq).await);
        let call = match &self.action {
            Action::Send { draft: Draft { body, mentions, client_id, reply_to, streaming }, over_socket } => {
                let mut fields =
                    json!({"body": body, "mentions": mentions, "clientId": client_id, "streaming": streaming});
                if let Some(seq) = reply_to {
                    fields["replyTo"] = fetch(*seq).await["id"].take();
                }
                if *over_socket {
                    return Answer::of_send_frame(user.connect().await.send_message(chat, fields).await);
                }
                user.post(&chat.path("/messages"), fields)
            }
            Action::Edit { seq, body, mentions } => {
                let mut patch = json!({"body": body, "mentions": mentions});
                patch.as_object_mut().unwrap().retain(|_, value| !value.is_null());
                user.patch(&message_at(*seq).await, patch)
            }
            Action::React { seq, emoji, is_on } => {
                let path = format!("{}/reactions/{}", message_at(*seq).await, encode(emoji));
                user.call(if *is_on { "PUT" } else { "DELETE" }, &path)
            }
            Action::Append { seq, offset, text, done } => {
                let path = format!("{}/append", message_at(*seq).await);
                user.post(&path, json!({"offset": offset, "text": text, "done": done}))
            }
            Action::Delete { seq } => user.delete(&message_at(*seq).await),
            Action::Read { seq } => user.post(&chat.path("/read"), json!({"seq": seq})),
            Action::MarkUnread { seq } => user.post(&chat.path("/unread"), json!({"seq": seq})),
            Action::Join => backend.post(&chat.path("/members"), json!({"memberIds": [user.id]})),
            Action::Leave { by_backend } => {
                let caller = if *by_backend { &backend } else { &user };
                caller.delete(&chat.member(&user))
            }
            Action::Rename { title } => backend.patch(&chat.path(""), json!({"title": title})),
            Action::Close { closed } => {
                backend.patch(&chat.path(""), json!({"status": if *closed { "closed" } else { "active" }}))
            }
            Action::Silence { is_on } => {
                backend.patch(&chat.member(&user), json!({"silencedUntil": is_on.then_some("2999-01-01T00:00:00Z")}))
            }
            Action::Pin { seq, is_on } => {
                backend.call(if *is_on { "PUT" } else { "DELETE" }, &(message_at(*seq).await + "/pin"))
            }
            Action::Announce { is_on } => {
                backend.patch(&chat.path(""), json!({"posting": if *is_on { "admins" } else { "everyone" }}))
            }
            Action::Mute { muted } => user.patch(&chat.path("/me"), json!({"muted": muted})),
            Action::SetState { state } => user.patch(&chat.path("/me"), json!({"state": state})),
            Action::Block { other, blocked } => {
                user.call(if *blocked { "PUT" } else { "DELETE" }, &format!("/v1/blocks/{other}"))
            }
            Action::SetStatus { seq, status } => backend.patch(&message_at(*seq).await, json!({"status": status})),
        };
        let reply = call.await;
        Answer { status: reply.status, body: reply.body }
    }
}

impl Action {
    /// Draws a piece that repeats the text so far, leaves a gap, or follows on properly.
    fn random_append(message: &MessageView, rng: &mut StdRng) -> Self {
        let body = message.body.clone().unwrap_or_default();
        let (offset, text) = match rng.random_range(0..8) {
            0 => (0, body),
            1 => (body.len() + 1, random_text(rng)),
            _ => (body.len(), random_text(rng)),
        };
        Self::Append { seq: message.seq, offset, text, done: rng.random_bool(0.25) }
    }

    /// Draws an edit of the body, of the mentions, or of both.
    fn random_edit(seq: u64, mentions: Vec<String>, rng: &mut StdRng) -> Self {
        match rng.random_range(0..3) {
            0 => Self::Edit { seq, body: Some(random_text(rng)), mentions: None },
            1 => Self::Edit { seq, body: None, mentions: Some(mentions) },
            _ => Self::Edit { seq, body: Some(random_text(rng)), mentions: Some(mentions) },
        }
    }
}

impl Answer {
    /// Translates a socket's `ack` or `error` into the answer that REST would give.
    fn of_send_frame(mut frame: Value) -> Self {
        match frame["code"].as_str() {
            None => Self { status: 201, body: frame["result"].take() },
            Some("NOT_FOUND") => Self { status: 404, body: frame },
            Some("BLOCKED" | "SILENCED" | "FORBIDDEN") => Self { status: 403, body: frame },
            Some("CONVERSATION_CLOSED") => Self { status: 409, body: frame },
            Some(_) => panic!("unexpected refusal: {frame}"),
        }
    }
}
