//! A client for the model test that knows only what its frames have told it. It folds each frame into a [`View`], which
//! must end up equal to the model's, however often it reconnects or switches to polling.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use serde::Deserialize;

use super::view::{Counts, Me, MessageView, RoomView, View, receipt};
use crate::support::*;

pub struct Device {
    pub user: Client,
    /// Without a socket, the device polls.
    socket: Option<Socket>,
    cursor: String,
    seen_cursors: HashSet<String>,
    view: View,
    versions: Versions,
}

/// The `seq` and the latest known version of each message, by its id.
type Versions = HashMap<String, (u64, u64)>;

impl Device {
    pub fn new(user: &Client, cursor: &str) -> Self {
        Self {
            user: user.clone(),
            socket: None,
            cursor: cursor.to_owned(),
            seen_cursors: HashSet::new(),
            view: View::default(),
            versions: Versions::new(),
        }
    }

    /// Drops the socket with whatever is unread on it. Then reconnects, polls or stays away, on any node.
    pub async fn change_connection(&mut self, random: u8) {
        self.socket = None;
        self.user = self.user.via(usize::from(random));
        match random / 2 % 4 {
            0 => {}
            1 => self.poll().await,
            _ => {
                let socket = self.user.resume(&self.cursor).await;
                self.fold_snapshot(&socket.replayed, &socket.ready);
                self.socket = Some(socket);
            }
        }
    }

    /// Takes in all that has happened so far.
    pub async fn catch_up(&mut self) -> View {
        match &mut self.socket {
            Some(socket) => {
                for frame in socket.drain().await {
                    self.fold(&frame);
                }
            }
            None => self.poll().await,
        }
        self.view.clone()
    }

    async fn poll(&mut self) {
        let answer = self.user.catch_up(&self.cursor).await;
        self.fold_snapshot(answer["events"].list(), &answer);
    }

    /// Folds missed events, and the `ready` frame or poll answer that ends them.
    fn fold_snapshot(&mut self, events: &[Value], end: &Value) {
        assert_like!(of_type(events, "unread"), []);
        for event in events.iter() {
            self.fold(event);
        }
        self.view.reset_counts(&end["unread"]);
        self.cursor = end["cursor"].text().to_owned();
    }

    fn fold(&mut self, frame: &Value) {
        let kind = frame["type"].text();
        if kind == "unread" {
            return self.fold_counts(frame);
        }
        self.cursor = frame["cursor"].text().to_owned();
        assert!(self.seen_cursors.insert(self.cursor.clone()), "{} got this twice: {frame}", self.user.id);
        if kind == "block.updated" {
            return self.fold_block(frame);
        }
        let id = conversation_of(frame).unwrap();
        match (kind, self.view.rooms.get_mut(id)) {
            ("conversation.added", _) => {
                self.view.rooms.insert(id.to_owned(), RoomView::of(&frame["conversation"], &self.user.id));
            }
            ("conversation.removed", _) => {
                self.view.rooms.remove(id);
            }
            (_, Some(room)) => fold_into(room, &mut self.versions, frame, &self.user.id),
            (_, None) => panic!("{} is no member, but got {frame}", self.user.id),
        }
    }

    fn fold_block(&mut self, frame: &Value) {
        let shared = |room: &&mut RoomView| room.is_direct && room.receipts.contains_key(frame["userId"].text());
        for room in self.view.rooms.values_mut().filter(shared) {
            room.me.is_blocked = frame["isBlocked"] == true;
            room.me.is_blocked_by = frame["isBlockedBy"] == true;
        }
    }

    fn fold_counts(&mut self, frame: &Value) {
        let id = frame["conversationId"].text();
        let before = self.view.counts.get(id).copied().unwrap_or_default();
        let after = Counts::deserialize(frame).unwrap();
        assert_eq!(frame["delta"], after.count as i64 - before.count as i64, "{frame}");
        self.view.set_counts(id, after);
        self.view.total = frame["total"].number();
    }
}

/// Records a message's new version, and returns the message for changing. Returns `None` if it is from before the user
/// joined, or has this version already.
fn outdated<'a>(
    room: &'a mut RoomView,
    versions: &mut Versions,
    id: &Value,
    version: &Value,
) -> Option<&'a mut Rc<MessageView>> {
    let (seq, known) = versions.get_mut(id.text()).filter(|(_, known)| *known < version.number())?;
    *known = version.number();
    room.messages.iter_mut().find(|line| line.seq == *seq)
}

fn fold_into(room: &mut RoomView, versions: &mut Versions, event: &Value, me: &str) {
    let message = &event["message"];
    match event["type"].text() {
        "message.new" => {
            versions.insert(message["id"].text().to_owned(), (message["seq"].number(), message["version"].number()));
            room.messages.push(MessageView::of(message));
            room.me.bring_back();
        }
        "message.updated" | "message.deleted" => {
            if let Some(line) = outdated(room, versions, &message["id"], &message["version"]) {
                *line = MessageView::of(message);
            }
        }
        "reaction.added" | "reaction.removed" => {
            if let Some(line) = outdated(room, versions, &event["messageId"], &event["version"]) {
                Rc::make_mut(line).set_reaction(event["emoji"].text(), event["count"].number() as usize);
            }
        }
        "message.appended" => {
            if let Some(line) = outdated(room, versions, &event["messageId"], &event["version"]).map(Rc::make_mut) {
                let body = line.body.as_mut().unwrap();
                assert_eq!(event["offset"], body.len(), "{event}");
                body.push_str(event["text"].text());
                line.streaming = event["done"] == false;
            }
        }
        "conversation.updated" => {
            let RoomView { title, is_closed, .. } = RoomView::of(&event["conversation"], me);
            room.title = title;
            room.is_closed = is_closed;
        }
        "member.added" | "member.updated" => {
            let (member, read_seq) = receipt(&event["member"]);
            room.receipts.insert(member, read_seq);
        }
        "member.removed" => {
            room.receipts.remove(event["userId"].text());
        }
        "read" => {
            let reader = event["userId"].text();
            let seq = event["seq"].number();
            room.receipts.insert(reader.to_owned(), seq);
            if reader == me {
                room.me.read_seq = room.me.read_seq.max(seq);
            }
        }
        "me.updated" => room.me = Me::deserialize(&event["me"]).unwrap(),
        _ => panic!("an unknown event: {event}"),
    }
}
