use crate::{
    metrics::{METRICS, Raised},
    model::*,
    rules::{Command, Draft, Wants},
};
use tokio::sync::OwnedSemaphorePermit;

/// A command of any kind in the writer's queue, with the way back to its caller.
pub struct Job {
    pub work: Box<dyn Work>,
    pub weight: usize,
    pub ends_batch: bool,
    pub is_routine: bool,
    /// A socket's `ack` goes before the events; any other caller hears after the hub has them.
    pub answers_first: bool,
    _room: (OwnedSemaphorePermit, Raised),
}

pub trait Work: Send {
    fn wants(&self, wants: &mut Wants);

    /// Keeps the result until the batch's fate is known. It may be called again for another attempt.
    fn apply(&mut self, draft: &mut Draft);

    fn answer(self: Box<Self>, committed: Result<()>);
}

struct Typed<C: Command, F> {
    actor: Actor,
    command: C,
    result: Option<Result<C::Output>>,
    reply: F,
}

impl Job {
    pub fn new<C, F>(actor: Actor, command: C, reply: F, answers_first: bool, room: OwnedSemaphorePermit) -> Self
    where
        C: Command,
        F: FnOnce(Result<C::Output>) + Send + 'static,
    {
        let (weight, ends_batch, is_routine) = (room.num_permits(), command.ends_batch(), command.is_routine());
        let work = Box::new(Typed { actor, command, result: None, reply });
        Self { work, weight, ends_batch, is_routine, answers_first, _room: (room, Raised::new(&METRICS.queue_depth)) }
    }
}

impl<C: Command, F: FnOnce(Result<C::Output>) + Send> Work for Typed<C, F> {
    fn wants(&self, wants: &mut Wants) {
        self.command.wants(&self.actor, wants);
    }

    fn apply(&mut self, draft: &mut Draft) {
        self.result = Some(self.command.apply(&self.actor, draft));
    }

    fn answer(self: Box<Self>, committed: Result<()>) {
        let result = self.result;
        (self.reply)(
            committed.and_then(|()| result.unwrap_or_else(|| Err(Error::internal("a command was never run")))),
        );
    }
}
