//! The ledger is the load test's own record of what the hub (the server under test) must deliver. It follows each
//! message from its scheduled send to its last delivery, and works out every unread count by itself. Wherever the hub
//! differs, it counts a fault. Users and conversations are identified by their index.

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
use sends::PendingSend;
use std::{collections::BTreeSet, rc::Rc};
use view::View;

pub struct Conversation {
    pub id: String,
    /// The members who are checked, which leaves out those who never connect. The first created the conversation.
    pub members: Vec<usize>,
    /// The hub numbers a conversation's messages from 1, and calls that number `seq`. This is the highest one seen.
    pub last_seq: u64,
    /// The conversation's messages by their `seq`. It stays empty unless `Ledger::keeps_posts` is set.
    pub posts: HashMap<u64, Post>,
    pub lifecycle: Lifecycle,
    /// The number of sends that were started, whether or not the hub stored them.
    sent: u64,
    /// How many joins and leaves each member must be told of. It is `None` after one failed, which leaves that unknown.
    expected_member_events: Option<u64>,
}

/// How far the deletion of a conversation has come.
#[derive(Clone, Copy, PartialEq)]
pub enum Lifecycle {
    Live,
    /// Its deletion was asked for, and has not been acknowledged.
    Deleting,
    Deleted,
}

/// What one user has received, and what they still await.
#[derive(Default)]
pub struct Inbox {
    /// Holds what the user has seen of each of their conversations, by its index.
    views: HashMap<usize, View>,
    /// The total unread count that the hub sent last.
    pushed_total: i64,
    /// Counts the writes that may or may not have happened. While there is one, the true unread counts are unknown.
    uncertain_writes: u64,
    /// The place in the hub's log from which the user would resume.
    pub cursor: Option<String>,
    /// The numbers of the user's sends that await their answer.
    pub unanswered: BTreeSet<u64>,
}

pub struct Ledger {
    run: Rc<Run>,
    pub inboxes: Vec<Inbox>,
    pub conversations: Vec<Conversation>,
    /// Maps the id of each conversation to its index.
    by_id: HashMap<String, usize>,
    /// Whether each message is remembered after its delivery, which a scenario needs if it changes messages.
    pub keeps_posts: bool,
    posts_by_id: HashMap<String, PostKey>,
    /// The sends that still await their answer or a delivery, by their number.
    pending_sends: HashMap<u64, PendingSend>,
    /// The numbers of the sends that failed, and that the hub may have stored all the same.
    failed: BTreeSet<u64>,
    /// The numbers of the sends whose text follows in pieces.
    streamed: HashSet<u64>,
    next_number: u64,
    /// Counts the sends of all users that await their answer.
    pub unanswered: usize,
    /// Rises with each frame or answer, so that a wait can tell a slow hub from a silent one.
    pub signs_of_life: u64,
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
            pending_sends: HashMap::default(),
            failed: BTreeSet::new(),
            streamed: HashSet::default(),
            next_number: 0,
            unanswered: 0,
            signs_of_life: 0,
        }
    }

    /// Starts to check a conversation, and returns its index.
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
            lifecycle: Lifecycle::Live,
            sent: 0,
            expected_member_events: Some(0),
        });
        index
    }

    /// Expects nothing more of a user who could not connect.
    pub fn leave_out(&mut self, user: usize) {
        let inbox = &mut self.inboxes[user];
        inbox.uncertain_writes += 1;
        for (conversation, _) in inbox.views.drain() {
            self.conversations[conversation].members.retain(|&member| member != user);
        }
    }

    /// Returns a new, unique number for a send, an edit or a request.
    pub fn take_number(&mut self) -> u64 {
        let number = self.next_number;
        self.next_number += 1;
        number
    }

    /// Checks a frame that `user` has received, and advances their cursor.
    pub fn on_frame(&mut self, user: usize, frame: &Frame) {
        self.signs_of_life += 1;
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
            // The ledger checks no other kind of frame.
            _ => {}
        }
        if let Some(cursor) = frame.cursor {
            cursor.clone_into(self.inboxes[user].cursor.get_or_insert_default());
        }
    }

    /// Gives up checking the members' unread counts, after a write whose outcome is unknown.
    pub fn stop_checking_counts(&mut self, conversation: usize) {
        for &member in &self.conversations[conversation].members {
            self.inboxes[member].uncertain_writes += 1;
        }
    }

    /// Returns how many deliveries of events are still missing, over all users.
    pub fn missing(&self) -> u64 {
        let views = self.inboxes.iter().flat_map(|inbox| &inbox.views);
        let missing_events: u64 = views.map(|(&index, view)| self.conversations[index].missing_from(view)).sum();
        let posts = self.conversations.iter().flat_map(|conversation| conversation.posts.values());
        let missing_changes: u64 = posts.map(Post::missing).sum();
        missing_events + missing_changes
    }
}

impl Conversation {
    /// Returns how many events a member still lacks. The hub may skip the events of a conversation that is being
    /// deleted, except for its removal.
    fn missing_from(&self, view: &View) -> u64 {
        match self.lifecycle {
            Lifecycle::Live => {
                let expected = self.expected_member_events.unwrap_or(0);
                let missing_member_events = expected.saturating_sub(view.received_member_events);
                view.messages.missing(self.last_seq) + missing_member_events
            }
            Lifecycle::Deleting => 0,
            Lifecycle::Deleted => u64::from(!view.is_removed),
        }
    }

    fn unread_in(&self, view: &View) -> i64 {
        if self.lifecycle == Lifecycle::Live { view.unread(self.last_seq) } else { 0 }
    }
}
