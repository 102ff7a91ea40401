//! A command on its way through the writer, with the way back to whoever asked for it.

use super::{
    host::Host,
    recipient::{Recipient, RemoteCaller},
};
use crate::{
    metrics::{METRICS, Raised},
    model::{Actor, ConversationId, Error, Message, MessageId, Result, Timestamp, UserId, limits},
    rules::{AnyCommand, Command, Draft, Output, Wants},
    store::SealedText,
};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Weak};

/// What touching a row costs, in the bytes that could be written in that time.
const ROW_COST: usize = 256;

/// Who submits a command.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Origin {
    /// With rate limits, a command beyond the caller's share of the queue is refused.
    Caller { is_limited: bool },
    /// The node's own work, such as erasure and retention.
    Upkeep,
}

/// The part of a job that travels to the leader.
#[derive(Serialize, Deserialize)]
pub struct Request {
    pub origin: Origin,
    pub actor: Actor,
    pub command: AnyCommand,
    /// A socket's `ack` goes before the events. Any other caller hears after the hub has them.
    pub answers_first: bool,
}

/// The jobs of one lane are decided in the order of their arrival.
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
    pub request: Request,
    pub recipient: Recipient,
    pub lane: Lane,
    pub weight: usize,
    /// Its bytes and its rows in one number.
    pub cost: usize,
    pub claim: Option<ConversationId>,
    pub sealed: Option<SealedText>,
    pub readiness: Readiness,
    /// How many loads it has waited for.
    pub loads: u8,
    /// Set if the leader had this job and did not answer.
    pub unanswered: Option<Unanswered>,
    /// Set if the command must not be applied, because a receipt or a failed attempt has shown its result.
    pub known_result: Option<Box<Result<Output<MessageId>>>>,
    _waiting: Raised,
}

/// Whether the cache holds what a job wants.
pub enum Readiness {
    Unknown,
    /// The job is looked at again once the load that holds this token has ended.
    Loading(Weak<()>),
    Ready,
}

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
    pub fn new(request: Request, recipient: Recipient) -> Self {
        let lane = match request.origin {
            Origin::Caller { .. } => Lane::Caller(request.actor.clone()),
            Origin::Upkeep => Lane::Upkeep,
        };
        // A list beyond its limit is refused unread, so it holds no more than its request.
        let weight = request.command.weight().min(2 * limits::REQUEST_BYTES);
        Self {
            lane,
            weight,
            cost: weight + ROW_COST * request.command.rows(),
            claim: request.command.claim(),
            request,
            recipient,
            sealed: None,
            readiness: Readiness::Unknown,
            loads: 0,
            unanswered: None,
            known_result: None,
            _waiting: Raised::new(&METRICS.queue_depth),
        }
    }

    /// Seals and signs a new message's text, so that its batch need not.
    pub fn seal_text(&mut self, host: &impl Host) {
        if let AnyCommand::SendMessage(send) = &self.request.command {
            self.sealed = send.final_text().and_then(|text| host.seal(&text));
        }
    }

    pub fn remote_caller(&self) -> Option<&RemoteCaller> {
        if let Recipient::Node(caller) = &self.recipient { Some(caller) } else { None }
    }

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

    /// Another node gets no answer. It then looks for the receipt, which shows whether the job was stored after all.
    pub fn fail(self, error: Error) {
        if let Recipient::Caller(reply) = self.recipient {
            reply.send(Err(error));
        }
    }

    fn apply(&self, draft: &mut Draft) -> Result<Output> {
        if let Some(user) = self.calling_user() {
            draft.require_unbanned(user)?;
        }
        self.request.command.apply(&self.request.actor, draft)
    }

    /// The node's own work may act as a banned user.
    fn calling_user(&self) -> Option<&UserId> {
        if let Lane::Caller(actor) = &self.lane { actor.user() } else { None }
    }

    /// The message that a receipt names, as it is now. Someone who has left its conversation must not see that.
    fn restore_message(&self, id: MessageId, draft: &Draft) -> Result<Arc<Message>> {
        let Request { actor, command, .. } = &self.request;
        let message = draft.message(id).ok_or_else(Error::unconfirmed)?;
        match command {
            AnyCommand::SendMessage(send) => Ok(send.show_stored(message, actor, draft)),
            _ if draft.may_see(message, actor) => Ok(message.clone()),
            _ => Err(Error::unconfirmed()),
        }
    }
}
