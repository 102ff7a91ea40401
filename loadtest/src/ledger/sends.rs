//! Follows each message until its sender has the hub's answer and every member has a copy (a `message.new` event), and
//! times both. Each send has a unique number, which is also its `clientId` and determines its body. The hub gives the
//! message another number, its `seq`, which is its position in the conversation.

use super::{Arrival, Change, Ledger, Lifecycle, Post, PostKey};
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
    /// Returns the row of the report in which the answer is timed.
    fn latency_name(&self) -> &'static str {
        match self {
            Self::None => "ack",
            Self::ReplyTo(_) => "reply",
            Self::File(_) => "upload",
            Self::Stream => "stream start",
        }
    }
}

/// A send that still awaits its answer, or a copy for some member.
pub(super) struct PendingSend {
    /// When the send was scheduled to start. Latencies are measured from then.
    due: Instant,
    sender: usize,
    conversation: usize,
    extra: Extra,
    /// The `seq` that the hub gave the message, known from the first answer or copy.
    seq: Option<u64>,
    /// Counts the arrivals still to come: the answer, and a copy for each member.
    awaited: usize,
}

/// What is needed to time an answer or a copy, even if that was the last arrival and the send is forgotten.
struct SendStart {
    due: Instant,
    sender: usize,
    latency_name: &'static str,
}

impl Ledger {
    pub fn in_flight(&self) -> usize {
        self.pending_sends.len()
    }

    /// Records a send, and returns its number.
    pub fn begin_send(&mut self, sender: usize, conversation: usize, extra: Extra, due: Instant) -> u64 {
        let number = self.take_number();
        match extra {
            Extra::ReplyTo(parent) => self.change(parent, Change::AddReply),
            Extra::Stream => {
                self.streamed.insert(number);
            }
            // These need no record beyond the pending send.
            Extra::None | Extra::File(_) => {}
        }
        let target = &mut self.conversations[conversation];
        target.sent += 1;
        let copies = if target.lifecycle == Lifecycle::Live { target.members.len() } else { 0 };
        self.pending_sends
            .insert(number, PendingSend { due, sender, conversation, extra, seq: None, awaited: 1 + copies });
        self.inboxes[sender].unanswered.insert(number);
        self.unanswered += 1;
        number
    }

    /// Returns the id of the conversation to which a pending send goes.
    pub fn destination(&self, number: u64) -> Option<&str> {
        Some(&self.conversations[self.pending_sends.get(&number)?.conversation].id)
    }

    /// Returns the fields of a send as JSON without its braces, which both REST and the socket take.
    pub fn send_fields(&self, number: u64) -> Option<String> {
        let body = self.run.text.body(number);
        let plain = format!(r#""clientId":"{number}","body":"{body}""#);
        Some(match &self.pending_sends.get(&number)?.extra {
            Extra::None => plain,
            Extra::ReplyTo(parent) => format!(r#"{plain},"replyTo":"{}""#, self.post(*parent).id),
            Extra::File(id) => format!(r#"{plain},"attachmentIds":["{id}"]"#),
            Extra::Stream => format!(r#""clientId":"{number}","streaming":true"#),
        })
    }

    /// Records that a send has had its answer. Returns false if it was not waiting for one.
    fn mark_answered(&mut self, user: usize, number: u64) -> bool {
        let was_waiting = self.inboxes[user].unanswered.remove(&number);
        self.unanswered -= usize::from(was_waiting);
        self.signs_of_life += 1;
        was_waiting
    }

    /// Checks and times the hub's answer that a send was stored.
    pub fn on_ack(&mut self, user: usize, number: u64, stored: &Stored) {
        if !self.mark_answered(user, number) {
            self.count_duplicate(number);
        } else if let Some(start) = self.record_arrival(number, &stored.id, stored.seq) {
            let mut tally = self.run.tally();
            tally.counts.messages += 1;
            tally.time(start.latency_name, start.due);
        }
    }

    pub fn on_send_error(&mut self, user: usize, number: u64, error: &anyhow::Error) {
        let send = self.pending_sends.get(&number);
        let is_expected = send.is_some_and(|send| self.expects_refusal(send.conversation, error));
        if !is_expected {
            self.run.tally().failure("send", error);
        }
        let may_be_stored = !Refusal::is_definite(error);
        self.on_failed_send(user, number, may_be_stored);
    }

    fn on_failed_send(&mut self, user: usize, number: u64, may_be_stored: bool) {
        self.mark_answered(user, number);
        let Some(send) = self.pending_sends.remove(&number) else { return };
        if let Extra::ReplyTo(parent) = send.extra {
            self.stop_checking_post(parent);
        }
        if may_be_stored {
            self.failed.insert(number);
            self.stop_checking_counts(send.conversation);
        }
    }

    /// Counts an unexpected answer or copy as a fault. A failed send is excused, since it may have been stored anyway.
    fn count_duplicate(&self, number: u64) {
        if !self.failed.contains(&number) {
            self.run.tally().faults.repeated += 1;
        }
    }

    /// Returns the number of the send that a new message is a copy of, or `None` if the message is not intact.
    fn number_of(&self, message: &Message) -> Option<u64> {
        let number = message.client_id.parse().ok()?;
        let body = message.body?;
        // The event of a streamed message may already hold some of its pieces.
        let length = if self.streamed.contains(&number) { body.len() } else { self.run.options.body_bytes };
        (self.run.text.start_of(number, length) == body).then_some(number)
    }

    /// Checks and times a copy of a new message that `user` has received.
    pub(super) fn on_message(&mut self, user: usize, message: &Message) {
        let run = self.run.clone();
        let number = self.number_of(message);
        let conversation = self.by_id.get(message.conversation_id);
        // Every skipped `seq` is remembered, so a huge one would use up memory. Twice the number of sends is accepted,
        // which leaves room for the hub to store each message twice and have that reported as a duplicate.
        let conversation = conversation.filter(|&&index| message.seq <= 2 * self.conversations[index].sent);
        let is_live = conversation.is_some_and(|&index| self.conversations[index].lifecycle == Lifecycle::Live);
        let view = conversation.and_then(|index| self.inboxes[user].views.get_mut(index));
        let (Some(number), Some(view)) = (number, view) else {
            run.tally().faults.wrong_content += 1;
            return;
        };

        // A message that comes after its conversation's removal is out of order.
        let arrival = if view.is_removed { Arrival::Late } else { view.messages.arrive(message.seq) };
        arrival.count_in(&mut run.tally().faults);
        if arrival != Arrival::Again
            && is_live
            && let Some(start) = self.record_arrival(number, message.id, message.seq)
            && start.sender != user
        {
            let mut tally = run.tally();
            tally.counts.deliveries += 1;
            tally.time("delivery", start.due);
        }
    }

    /// Records the answer to a send, or one copy of it. Returns `None`, and counts a duplicate, if the send is no
    /// longer pending or already has another `seq`.
    fn record_arrival(&mut self, number: u64, id: &str, seq: u64) -> Option<SendStart> {
        let pending = self.pending_sends.get_mut(&number);
        let Some(send) = pending.filter(|send| send.seq.is_none_or(|known| known == seq)) else {
            self.count_duplicate(number);
            return None;
        };

        let is_first_arrival = send.seq.replace(seq).is_none();
        if is_first_arrival {
            let conversation = &mut self.conversations[send.conversation];
            conversation.last_seq = conversation.last_seq.max(seq);
            if let Some(view) = self.inboxes[send.sender].views.get_mut(&send.conversation) {
                view.exclude_from_unread(seq);
            }
            if self.keeps_posts {
                let members = conversation.members.len();
                let post = Post::new(id, number, send.sender, &send.extra, self.run.options.body_bytes, members);
                conversation.posts.insert(seq, post);
                self.posts_by_id.insert(id.to_owned(), PostKey { conversation: send.conversation, seq });
            }
        }

        let start = SendStart { due: send.due, sender: send.sender, latency_name: send.extra.latency_name() };
        send.awaited = send.awaited.saturating_sub(1);
        if send.awaited == 0 {
            self.pending_sends.remove(&number);
        }
        Some(start)
    }

    /// Stops waiting for copies of the messages sent to a conversation, since the hub may drop them when it deletes the
    /// conversation. A send stays pending only if its answer is still to come.
    pub(super) fn stop_expecting_deliveries(&mut self, conversation: usize) {
        self.pending_sends.retain(|number, send| {
            if send.conversation != conversation {
                return true;
            }
            send.awaited = 1;
            self.inboxes[send.sender].unanswered.contains(number)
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
