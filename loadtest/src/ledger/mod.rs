//! The checker. It follows each message from when it was due to its last delivery, and works out every unread count
//! by itself. Users and conversations are named by their index.

mod unread;
mod view;

use crate::{
    frame::{Frame, Message},
    run::Run,
};
use foldhash::HashMap;
use std::{collections::BTreeSet, rc::Rc, time::Instant};
use view::{Arrival, View};

pub struct Conversation {
    pub id: String,
    /// Those who are checked, which leaves out members who never connect.
    pub members: Vec<usize>,
    sent: u64,
    last_seq: u64,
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

struct Flight {
    due: Instant,
    sender: usize,
    conversation: usize,
    seq: Option<u64>,
    /// The answer, and a copy for each member.
    awaited: usize,
}

pub struct Ledger {
    run: Rc<Run>,
    pub inboxes: Vec<Inbox>,
    pub conversations: Vec<Conversation>,
    by_id: HashMap<String, usize>,
    flights: HashMap<u64, Flight>,
    /// Sends that failed, and that the hub may have stored all the same.
    failed: BTreeSet<u64>,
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
            flights: HashMap::default(),
            failed: BTreeSet::new(),
            next_number: 0,
            unanswered: 0,
            heard: 0,
        }
    }

    pub fn add_conversation(&mut self, id: String, members: Vec<usize>) {
        let index = self.conversations.len();
        for &member in &members {
            self.inboxes[member].views.insert(index, View::default());
        }
        self.by_id.insert(id.clone(), index);
        self.conversations.push(Conversation { id, members, sent: 0, last_seq: 0 });
    }

    /// Expects nothing more of a user who could not connect.
    pub fn leave_out(&mut self, user: usize) {
        let inbox = &mut self.inboxes[user];
        inbox.doubts += 1;
        for (conversation, _) in inbox.views.drain() {
            self.conversations[conversation].members.retain(|&member| member != user);
        }
    }

    pub fn in_flight(&self) -> usize {
        self.flights.len()
    }

    /// Books a send, and gives its number, which is also its `clientId`.
    pub fn depart(&mut self, sender: usize, conversation: usize, due: Instant) -> u64 {
        let number = self.next_number;
        self.next_number += 1;
        self.conversations[conversation].sent += 1;
        let awaited = 1 + self.conversations[conversation].members.len();
        self.flights.insert(number, Flight { due, sender, conversation, seq: None, awaited });
        self.inboxes[sender].unanswered.insert(number);
        self.unanswered += 1;
        number
    }

    pub fn destination(&self, number: u64) -> Option<&str> {
        Some(&self.conversations[self.flights.get(&number)?.conversation].id)
    }

    pub fn on_frame(&mut self, user: usize, frame: &Frame) {
        self.heard += 1;
        match (frame.kind, frame) {
            ("message.new", Frame { message: Some(message), .. }) => self.on_message(user, message),
            ("ack", Frame { id: Some(number), result: Some(stored), .. }) => self.on_ack(user, *number, stored.seq),
            ("error", Frame { id: Some(number), code, .. }) => {
                self.run.tally().error(&format!("send: {code}"));
                self.on_failed_send(user, *number, *code == "UNAVAILABLE");
            }
            ("unread", _) => self.on_unread_frame(user, frame),
            ("ready", Frame { unread: Some(unread), .. }) => self.on_snapshot(user, frame.resumed, unread),
            _ => {}
        }
        if let Some(cursor) = frame.cursor {
            cursor.clone_into(self.inboxes[user].cursor.get_or_insert_default());
        }
    }

    /// False if the send awaited no answer.
    fn answer(&mut self, user: usize, number: u64) -> bool {
        let awaited = self.inboxes[user].unanswered.remove(&number);
        self.unanswered -= usize::from(awaited);
        self.heard += 1;
        awaited
    }

    pub fn on_ack(&mut self, user: usize, number: u64, seq: u64) {
        if !self.answer(user, number) {
            self.run.tally().faults.repeated += u64::from(!self.failed.contains(&number));
        } else if let Some((due, _)) = self.advance(number, seq) {
            let mut tally = self.run.tally();
            tally.counts.messages += 1;
            tally.time("ack", due);
        }
    }

    pub fn on_failed_send(&mut self, user: usize, number: u64, may_be_stored: bool) {
        self.answer(user, number);
        if let Some(flight) = self.flights.remove(&number)
            && may_be_stored
        {
            self.failed.insert(number);
            for &member in &self.conversations[flight.conversation].members {
                self.inboxes[member].doubts += 1;
            }
        }
    }

    fn on_message(&mut self, user: usize, message: &Message) {
        let run = self.run.clone();
        let number = message.client_id.parse().ok().filter(|&number| run.text.body(number) == message.body);
        let conversation = self.by_id.get(message.conversation_id);
        // A wild `seq` would open a gap too wide to keep track of.
        let conversation = conversation.filter(|&&index| message.seq <= 2 * self.conversations[index].sent);
        let view = conversation.and_then(|index| self.inboxes[user].views.get_mut(index));
        let (Some(number), Some(view)) = (number, view) else {
            return run.tally().faults.wrong_content += 1;
        };
        match view.arrive(message.seq) {
            Arrival::InOrder => {}
            Arrival::Late => run.tally().faults.reordered += 1,
            Arrival::Again => return run.tally().faults.repeated += 1,
        }
        if let Some((due, sender)) = self.advance(number, message.seq)
            && sender != user
        {
            let mut tally = run.tally();
            tally.counts.deliveries += 1;
            tally.time("delivery", due);
        }
    }

    /// Books the answer to a send or one copy of it, and gives when it was due and who sent it.
    fn advance(&mut self, number: u64, seq: u64) -> Option<(Instant, usize)> {
        let Some(flight) = self.flights.get_mut(&number).filter(|it| it.seq.is_none_or(|known| known == seq)) else {
            // One send was stored under a second `seq`.
            self.run.tally().faults.repeated += u64::from(!self.failed.contains(&number));
            return None;
        };
        if flight.seq.replace(seq).is_none() {
            let conversation = &mut self.conversations[flight.conversation];
            conversation.last_seq = conversation.last_seq.max(seq);
            if let Some(view) = self.inboxes[flight.sender].views.get_mut(&flight.conversation) {
                view.wrote(seq);
            }
        }
        let origin = (flight.due, flight.sender);
        flight.awaited = flight.awaited.saturating_sub(1);
        if flight.awaited == 0 {
            self.flights.remove(&number);
        }
        Some(origin)
    }

    /// Gives up on the sends that have no answer yet, since the hub promised nothing about them.
    pub fn abandon_unanswered(&mut self) {
        for user in 0..self.inboxes.len() {
            for number in self.inboxes[user].unanswered.clone() {
                self.run.tally().error("send: no answer");
                self.on_failed_send(user, number, true);
            }
        }
    }

    /// Copies of stored messages that have not arrived.
    pub fn missing(&self) -> u64 {
        let views = self.inboxes.iter().flat_map(|inbox| &inbox.views);
        views.map(|(&index, view)| view.missing(self.conversations[index].last_seq)).sum()
    }
}
