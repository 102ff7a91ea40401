//! A message on its way: its answer, and a copy for each member.

use super::{Arrival, Change, Ledger, Life, Post, PostKey};
use crate::{
    api::Refusal,
    frame::{Message, Stored},
};
use std::time::Instant;

/// What a send has beyond plain text.
#[derive(Clone)]
pub enum Extra {
    None,
    ReplyTo(PostKey),
    /// The id of an upload.
    File(String),
    /// The message starts empty, and its text follows in pieces.
    Stream,
}

impl Extra {
    /// The row of the report that times the answer.
    fn latency_name(&self) -> &'static str {
        match self {
            Self::None => "ack",
            Self::ReplyTo(_) => "reply",
            Self::File(_) => "upload",
            Self::Stream => "stream start",
        }
    }
}

pub(super) struct Flight {
    due: Instant,
    sender: usize,
    conversation: usize,
    extra: Extra,
    seq: Option<u64>,
    /// The answer, and a copy for each member.
    awaited: usize,
}

/// What is needed to time a step of a flight.
struct Origin {
    due: Instant,
    sender: usize,
    latency_name: &'static str,
}

impl Ledger {
    pub fn in_flight(&self) -> usize {
        self.flights.len()
    }

    /// Books a send, and gives its number, which is also its `clientId`.
    pub fn depart(&mut self, sender: usize, conversation: usize, extra: Extra, due: Instant) -> u64 {
        let number = self.take_number();
        match extra {
            Extra::ReplyTo(parent) => self.change(parent, Change::AddReply),
            Extra::Stream => _ = self.streamed.insert(number),
            Extra::None | Extra::File(_) => {}
        }
        let target = &mut self.conversations[conversation];
        target.sent += 1;
        let copies = if target.life == Life::Live { target.members.len() } else { 0 };
        self.flights.insert(number, Flight { due, sender, conversation, extra, seq: None, awaited: 1 + copies });
        self.inboxes[sender].unanswered.insert(number);
        self.unanswered += 1;
        number
    }

    pub fn destination(&self, number: u64) -> Option<&str> {
        Some(&self.conversations[self.flights.get(&number)?.conversation].id)
    }

    /// The fields of a send as JSON without its braces, which both REST and the socket take.
    pub fn send_fields(&self, number: u64) -> Option<String> {
        let body = self.run.text.body(number);
        let plain = format!(r#""clientId":"{number}","body":"{body}""#);
        Some(match &self.flights.get(&number)?.extra {
            Extra::None => plain,
            Extra::ReplyTo(parent) => format!(r#"{plain},"replyTo":"{}""#, self.post(*parent).id),
            Extra::File(id) => format!(r#"{plain},"attachmentIds":["{id}"]"#),
            Extra::Stream => format!(r#""clientId":"{number}","streaming":true"#),
        })
    }

    /// False if the send awaited no answer.
    fn answer(&mut self, user: usize, number: u64) -> bool {
        let awaited = self.inboxes[user].unanswered.remove(&number);
        self.unanswered -= usize::from(awaited);
        self.heard += 1;
        awaited
    }

    pub fn on_ack(&mut self, user: usize, number: u64, stored: &Stored) {
        if !self.answer(user, number) {
            self.run.tally().faults.repeated += u64::from(!self.failed.contains(&number));
        } else if let Some(origin) = self.advance(number, &stored.id, stored.seq) {
            let mut tally = self.run.tally();
            tally.counts.messages += 1;
            tally.time(origin.latency_name, origin.due);
        }
    }

    pub fn on_send_error(&mut self, user: usize, number: u64, error: &anyhow::Error) {
        let flight = self.flights.get(&number);
        let is_expected = flight.is_some_and(|flight| self.expects_refusal(flight.conversation, error));
        if !is_expected {
            self.run.tally().failure("send", error);
        }
        self.on_failed_send(user, number, !Refusal::is_definite(error));
    }

    fn on_failed_send(&mut self, user: usize, number: u64, may_be_stored: bool) {
        self.answer(user, number);
        let Some(flight) = self.flights.remove(&number) else { return };
        if let Extra::ReplyTo(parent) = flight.extra {
            self.doubt_post(parent);
        }
        if may_be_stored {
            self.failed.insert(number);
            self.doubt_counts(flight.conversation);
        }
    }

    /// The number of the send that a new message is an unchanged copy of.
    fn number_of(&self, message: &Message) -> Option<u64> {
        let number = message.client_id.parse().ok()?;
        let body = message.body?;
        // The event of a streamed message may already hold some of its pieces.
        let length = if self.streamed.contains(&number) { body.len() } else { self.run.options.body_bytes };
        (self.run.text.start_of(number, length) == body).then_some(number)
    }

    pub(super) fn on_message(&mut self, user: usize, message: &Message) {
        let run = self.run.clone();
        let number = self.number_of(message);
        let conversation = self.by_id.get(message.conversation_id);
        // A wild `seq` would open a gap too wide to keep track of.
        let conversation = conversation.filter(|&&index| message.seq <= 2 * self.conversations[index].sent);
        let is_live = conversation.is_some_and(|&index| self.conversations[index].life == Life::Live);
        let view = conversation.and_then(|index| self.inboxes[user].views.get_mut(index));
        let (Some(number), Some(view)) = (number, view) else {
            return run.tally().faults.wrong_content += 1;
        };
        let arrival = if view.is_removed { Arrival::Late } else { view.messages.arrive(message.seq) };
        arrival.count_in(&mut run.tally().faults);
        if arrival != Arrival::Again
            && is_live
            && let Some(origin) = self.advance(number, message.id, message.seq)
            && origin.sender != user
        {
            let mut tally = run.tally();
            tally.counts.deliveries += 1;
            tally.time("delivery", origin.due);
        }
    }

    /// Books the answer to a send or one copy of it.
    fn advance(&mut self, number: u64, id: &str, seq: u64) -> Option<Origin> {
        let Some(flight) = self.flights.get_mut(&number).filter(|it| it.seq.is_none_or(|known| known == seq)) else {
            // One send was stored under a second `seq`.
            self.run.tally().faults.repeated += u64::from(!self.failed.contains(&number));
            return None;
        };
        if flight.seq.replace(seq).is_none() {
            let conversation = &mut self.conversations[flight.conversation];
            conversation.last_seq = conversation.last_seq.max(seq);
            if let Some(view) = self.inboxes[flight.sender].views.get_mut(&flight.conversation) {
                view.discount(seq);
            }
            if self.keeps_posts {
                let members = conversation.members.len();
                let post = Post::new(id, number, flight.sender, &flight.extra, self.run.options.body_bytes, members);
                conversation.posts.insert(seq, post);
                self.posts_by_id.insert(id.to_owned(), PostKey { conversation: flight.conversation, seq });
            }
        }
        let origin = Origin { due: flight.due, sender: flight.sender, latency_name: flight.extra.latency_name() };
        flight.awaited = flight.awaited.saturating_sub(1);
        if flight.awaited == 0 {
            self.flights.remove(&number);
        }
        Some(origin)
    }

    /// From now on, the sends to this conversation await only their answers.
    pub(super) fn await_no_copies(&mut self, conversation: usize) {
        self.flights.retain(|number, flight| {
            if flight.conversation != conversation {
                return true;
            }
            flight.awaited = 1;
            self.inboxes[flight.sender].unanswered.contains(number)
        });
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
}
