//! A job is one command, such as sending a message, on its way through the writer.
//!
//! Beside the command it holds the way to answer its caller, and its size for the queue's limits. A job may be
//! forwarded to the leader, the node that does the tenant's writing, so it also records what is known of that attempt.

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

/// Touching a row takes about as long as writing this many bytes, so each extra row adds this to a job's cost.
const ROW_COST: usize = 256;

/// Says who submits a command.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Origin {
    /// A client of the API. `is_limited` says that rate limits are on, so the caller may fill only its share of the
    /// queue.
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

/// Each caller has a lane in the queue. The jobs of one lane are written in the order of their arrival.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Lane {
    Caller(Actor),
    Upkeep,
}

impl Lane {
    /// Tells whether the caller is the app's own server (its backend), acting as itself or for a user.
    pub fn is_backend(&self) -> bool {
        matches!(self, Self::Caller(actor) if actor.is_backend())
    }
}

pub struct Job {
    pub request: WriteRequest,
    pub reply_to: ReplyTo,
    pub lane: Lane,
    /// Roughly how many bytes the job holds in memory.
    pub weight: usize,
    /// The work of writing the job, in bytes: its weight, plus [`ROW_COST`] for each extra row that it touches.
    pub cost: usize,
    /// The conversation whose owners the job may change. A batch takes only one such job for each conversation.
    pub claim: Option<ConversationId>,
    /// A new message's text, if it was encrypted before the job was queued.
    pub sealed: Option<SealedText>,
    pub readiness: Readiness,
    /// Counts how often rows have been loaded for the job while it waited in the queue.
    pub loads: u8,
    /// This is set if the job was forwarded and the leader did not answer.
    pub unanswered: Option<Unanswered>,
    /// The command's result, if an earlier attempt has settled it. The job then gives this result, and the command is
    /// not applied again.
    pub known_result: Option<Box<Result<Output<MessageId>>>>,
    /// Counts the job in the metric of the queue's depth until it is dropped.
    _waiting: GaugeGuard,
}

/// Says whether the writer's cache holds the rows that a job needs.
pub enum Readiness {
    Unknown,
    /// The rows are being read. The cache drops this token when that has ended, and then checks the job again.
    Loading(Weak<()>),
    Ready,
}

/// Identifies a forwarded job, so that it can be looked up in the receipts, where the leader stores such jobs' results.
#[derive(Clone, Copy)]
pub struct Unanswered {
    pub number: i64,
    pub deadline: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub enum Outcome<M = Arc<Message>> {
    /// The command has been run, and has succeeded or failed.
    Decided(Result<Output<M>>),
    /// The leader has not written this forwarded command, and never will. The node that sent it must write it.
    Declined,
}

impl Job {
    pub fn new(request: WriteRequest, reply_to: ReplyTo) -> Self {
        let lane = match request.origin {
            Origin::Caller { .. } => Lane::Caller(request.actor.clone()),
            Origin::Upkeep => Lane::Upkeep,
        };
        // The estimate adds some bytes for each item of a list, so it can be huge for a list that is over its limit.
        // Such a list is refused before its items are read, so the weight is capped at twice the largest request.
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

    /// Encrypts a new message's text and computes its search signature now, so that its batch has less to do.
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

    /// Runs the command against `draft`, which collects the batch's changes in memory.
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

    /// Answers the caller with the error. If another node forwarded the job, that node is told nothing. Its wait times
    /// out, and it then looks in the receipts to see whether the job was stored after all.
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

    /// Returns the message that a receipt names, as it is now. A caller who has left its conversation since must not
    /// see its present content.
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
