//! The checker. It follows each message from when it was due to its last delivery, and works out every unread count
//! by itself. Users and conversations are named by their index.

mod changes;
mod membership;
mod post;
mod sends;
mod sequence;
mod unread;
mod view;

pub use post::{Change, Post, PostKey};
pub use sends::Extra;
pub use sequence::{Arrival, Sequence};

use crate::{frame::Frame, run::Run};
use foldhash::{HashMap, HashSet};
use sends::Flight;
use std::{collections::BTreeSet, rc::Rc};
use view::View;

pub struct Conversation {
    pub id: String,
    /// Those who are checked, which leaves out members who never connect. The first one created it.
    pub members: Vec<usize>,
    pub last_seq: u64,
    /// Its messages by their `seq`, if the ledger keeps posts.
    pub posts: HashMap<u64, Post>,
    pub life: Life,
    sent: u64,
    /// How often someone joined or left. It is unknown once such a call has failed.
    member_events: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Life {
    Live,
    /// Its deletion was asked for, and has not been acknowledged.
    Deleting,
    Deleted,
}

#[derive(Default)]
pub struct Inbox {
    views: HashMap<usize, View>,
    pushed_total: i64,
    /// Writes that may or may not have happened. Any of them leaves the true counts unknown.
    doubts: u64,
    pub cursor: Option<String>,
    /// The user's sends that await their answer.
    pub unanswered: BTreeSet<u64>,
}

pub struct Ledger {
    run: Rc<Run>,
    pub inboxes: Vec<Inbox>,
    pub conversations: Vec<Conversation>,
    by_id: HashMap<String, usize>,
    /// Whether each message is remembered after its delivery, which a scenario needs if it changes messages.
    pub keeps_posts: bool,
    posts_by_id: HashMap<String, PostKey>,
    flights: HashMap<u64, Flight>,
    /// Sends that failed, and that the hub may have stored all the same.
    failed: BTreeSet<u64>,
    /// Sends whose text follows in pieces.
    streamed: HashSet<u64>,
    next_number: u64,
    /// Sends of all users that await their answer.
    pub unanswered: usize,
    /// Rises with each sign of life from the hub.
    pub heard: u64,
}

impl Ledger {
    pub fn new(run: Rc<Run>, users: usize) -> Self {
        Self {
            run,
            inboxes: (0..users).map(|_| Inbox::default()).collect(),
            conversations: Vec::new(),
            by_id: HashMap::default(),
            keeps_posts: false,
            posts_by_id: HashMap::default(),
            flights: HashMap::default(),
            failed: BTreeSet::new(),
            streamed: HashSet::default(),
            next_number: 0,
            unanswered: 0,
            heard: 0,
        }
    }

    /// Gives its index.
    pub fn add_conversation(&mut self, id: String, members: Vec<usize>) -> usize {
        let index = self.conversations.len();
        for &member in &members {
            self.inboxes[member].views.insert(index, View::default());
        }
        self.by_id.insert(id.clone(), index);
        self.conversations.push(Conversation {
            id,
            members,
            last_seq: 0,
            posts: HashMap::default(),
            life: Life::Live,
            sent: 0,
            member_events: Some(0),
        });
        index
    }

    /// Expects nothing more of a user who could not connect.
    pub fn leave_out(&mut self, user: usize) {
        let inbox = &mut self.inboxes[user];
        inbox.doubts += 1;
        for (conversation, _) in inbox.views.drain() {
            self.conversations[conversation].members.retain(|&member| member != user);
        }
    }

    /// Gives a number that no send, edit or request of this ledger has had.
    pub fn take_number(&mut self) -> u64 {
        self.next_number += 1;
        self.next_number - 1
    }

    pub fn on_frame(&mut self, user: usize, frame: &Frame) {
        self.heard += 1;
        match (frame.kind, frame) {
            ("message.new", Frame { message: Some(message), .. }) => self.on_message(user, message),
            ("ack", Frame { id: Some(number), result: Some(stored), .. }) => self.on_ack(user, *number, stored),
            ("error", Frame { id: Some(number), .. }) => self.on_send_error(user, *number, &frame.refusal().into()),
            ("unread", _) => self.on_unread_frame(user, frame),
            ("ready", Frame { unread: Some(unread), .. }) => self.on_snapshot(user, frame.resumed, unread),
            ("message.updated" | "message.deleted" | "message.appended" | "reaction.added" | "reaction.removed", _) => {
                self.on_change(user, frame);
            }
            ("member.added" | "member.removed", _) => self.on_member_event(user, frame.conversation_id),
            ("conversation.removed", _) => self.on_removal(user, frame.conversation_id),
            _ => {}
        }
        if let Some(cursor) = frame.cursor {
            cursor.clone_into(self.inboxes[user].cursor.get_or_insert_default());
        }
    }

    /// Gives up checking the members' unread counts, after a write whose outcome is unknown.
    pub fn doubt_counts(&mut self, conversation: usize) {
        for &member in &self.conversations[conversation].members {
            self.inboxes[member].doubts += 1;
        }
    }

    /// Copies of events that have not arrived.
    pub fn missing(&self) -> u64 {
        let views = self.inboxes.iter().flat_map(|inbox| &inbox.views);
        let of_views: u64 = views.map(|(&index, view)| self.conversations[index].missing_from(view)).sum();
        let posts = self.conversations.iter().flat_map(|conversation| conversation.posts.values());
        of_views + posts.map(Post::missing).sum::<u64>()
    }
}

impl Conversation {
    /// The hub may pass over the events of a conversation that is being deleted, except for its removal.
    fn missing_from(&self, view: &View) -> u64 {
        match self.life {
            Life::Live => {
                let member_events = self.member_events.unwrap_or(0).saturating_sub(view.member_events);
                view.messages.missing(self.last_seq) + member_events
            }
            Life::Deleting => 0,
            Life::Deleted => u64::from(!view.is_removed),
        }
    }

    fn unread_in(&self, view: &View) -> i64 {
        if self.life == Life::Live { view.unread(self.last_seq) } else { 0 }
    }
}
