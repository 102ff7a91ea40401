//! A job is one command, such as sending a message, on its way through the writer.
//!
//! Beside the command it holds the way back to whoever asked, its cost for the queue, and what is known of an earlier
//! attempt to have another node write it.

use super::{
    host::Host,
    reply_to::{RemoteCaller, ReplyTo},
};
use crate::{
    metrics::{GaugeGuard, METRICS},
    model::{Actor, ConversationId, Error, Message, MessageId, Result, Timestamp, UserId, limits},
    rules::{AnyCommand, Command, Draft, Output, Wants},
    store::SealedText,
};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Weak};

/// Touching a row takes as long as writing this many bytes.
const ROW_COST: usize = 256;

/// Says who submits a command.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Origin {
    /// With rate limits, a command beyond the caller's share of the queue is refused.
    Caller { is_limited: bool },
    /// The node's own work, such as erasure and retention.
    Upkeep,
}

/// The part of a job that travels to the leader.
#[derive(Serialize, Deserialize)]
pub struct WriteRequest {
    pub origin: Origin,
    pub actor: Actor,
    pub command: AnyCommand,
    /// Whether the caller is answered before the command's events are delivered, as a socket's `ack` must be. Any other
    /// caller is answered afterwards, so that its next read sees them.
    pub answers_first: bool,
}

/// Each caller has a lane in the queue. The jobs of one lane are decided in the order of their arrival.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Lane {
    Caller(Actor),
    Upkeep,
}

impl Lane {
    pub fn is_backend(&self) -> bool {
        matches!(self, Self::Caller(actor) if actor.is_backend())
    }
}

pub struct Job {
    pub request: WriteRequest,
    pub reply_to: ReplyTo,
    pub lane: Lane,
    /// The bytes that it holds in memory.
    pub weight: usize,
    /// The work that it takes to write, which adds its rows to its bytes.
    pub cost: usize,
    /// No two jobs of one batch may claim the same conversation.
    pub claim: Option<ConversationId>,
    /// A new message's text, if it was encrypted before the job was queued.
    pub sealed: Option<SealedText>,
    pub readiness: Readiness,
    /// Counts the loads that it has waited for.
    pub loads: u8,
    /// It is set if the leader had this job and did not answer.
    pub unanswered: Option<Unanswered>,
    /// If it is set, the command is not applied again, because a receipt or a failed attempt has shown its result.
    pub known_result: Option<Box<Result<Output<MessageId>>>>,
    _waiting: GaugeGuard,
}

/// Says whether the cache holds the rows that a job wants.
pub enum Readiness {
    Unknown,
    /// The job is looked at again once the load that holds this token has ended.
    Loading(Weak<()>),
    Ready,
}

/// Identifies a forwarded job, so that its result can be looked up in the leader's receipts.
#[derive(Clone, Copy)]
pub struct Unanswered {
    pub number: i64,
    pub deadline: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub enum Outcome<M = Arc<Message>> {
    Decided(Result<Output<M>>),
    /// The leader has not written another node's command, and never will.
    Declined,
}

impl Job {
    pub fn new(request: WriteRequest, reply_to: ReplyTo) -> Self {
        let lane = match request.origin {
            Origin::Caller { .. } => Lane::Caller(request.actor.clone()),
            Origin::Upkeep => Lane::Upkeep,
        };
        // A list beyond its limit is refused unread, so it holds no more than its request.
        let weight = request.command.estimated_bytes().min(2 * limits::REQUEST_BYTES);
        Self {
            lane,
            weight,
            cost: weight + ROW_COST * request.command.extra_rows(),
            claim: request.command.changes_owners_of(),
            request,
            reply_to,
            sealed: None,
            readiness: Readiness::Unknown,
            loads: 0,
            unanswered: None,
            known_result: None,
            _waiting: GaugeGuard::new(&METRICS.queue_depth),
        }
    }

    /// Seals and signs a new message's text, so that its batch need not.
    pub fn seal_text(&mut self, host: &impl Host) {
        if let AnyCommand::SendMessage(send) = &self.request.command {
            self.sealed = send.final_text().and_then(|text| host.seal(&text));
        }
    }

    pub fn remote_caller(&self) -> Option<&RemoteCaller> {
        if let ReplyTo::Node(caller) = &self.reply_to { Some(caller) } else { None }
    }

    /// Names the rows that [`Self::decide`] will read.
    pub fn wants(&self, wants: &mut Wants) {
        if let Some(result) = self.known_result.as_deref() {
            if let Some(&id) = result.as_ref().ok().and_then(Output::message) {
                wants.message_for(id, &self.request.actor);
            }
            return;
        }
        if let Some(user) = self.calling_user() {
            wants.ban(user);
        }
        self.request.command.wants(&self.request.actor, wants);
    }

    pub fn decide(&self, draft: &mut Draft) -> Outcome {
        if self.remote_caller().is_some_and(|caller| !caller.may_be_written_at(draft.clock())) {
            return Outcome::Declined;
        }
        match self.known_result.as_deref() {
            Some(Ok(output)) => Outcome::Decided(output.try_map_message(|&id| self.restore_message(id, draft))),
            Some(Err(error)) => Outcome::Decided(Err(error.clone())),
            None => Outcome::Decided(self.apply(draft)),
        }
    }

    /// Answers the caller with the error. Another node gets no answer. It then looks for the receipt, which shows whether the job was stored after all.
    pub fn fail(self, error: Error) {
        if let ReplyTo::Caller(reply) = self.reply_to {
            reply.send(Err(error));
        }
    }

    fn apply(&self, draft: &mut Draft) -> Result<Output> {
        if let Some(user) = self.calling_user() {
            draft.require_unbanned(user)?;
        }
        self.request.command.apply(&self.request.actor, draft)
    }

    /// Returns the user whose ban must be checked. The node's own work has none, since it may act as a banned user.
    fn calling_user(&self) -> Option<&UserId> {
        if let Lane::Caller(actor) = &self.lane { actor.user() } else { None }
    }

    /// Returns the message that a receipt names, as it is now. Someone who has left its conversation must not see that.
    fn restore_message(&self, id: MessageId, draft: &Draft) -> Result<Arc<Message>> {
        let WriteRequest { actor, command, .. } = &self.request;
        let message = draft.message(id).ok_or_else(Error::unconfirmed)?;
        match command {
            AnyCommand::SendMessage(send) => Ok(send.answer_repeat(message, actor, draft)),
            _ if draft.may_see(message, actor) => Ok(message.clone()),
            _ => Err(Error::unconfirmed()),
        }
    }
}
