//! A tenant's writer, through which commands such as sending a message reach the database. It queues them, decides them
//! in batches (runs the chat's rules on them in memory), stores each batch, and delivers its events.
//!
//! With several nodes, one of them (the leader) does the writing, and the others forward their commands to it.
//!
//! ```text
//! Writer::run ──▶ queue ──▶ worker ──▶ commit (decides from the cache) ──▶ delivery ──▶ callers, feed, Redis
//!                   ▲          └─────▶ forwarding ──▶ the leader's queue
//!                   └── other nodes' commands
//! ```

mod cache;
mod commit;
mod delivery;
mod forwarding;
mod host;
mod intake;
mod job;
mod loading;
mod node_host;
mod queue;
mod reply_to;
#[cfg(test)]
mod simulation;
mod worker;

pub use self::{
    job::Origin,
    node_host::{NodeHost, dry_run},
};

use self::{
    forwarding::Forwarding,
    host::Host,
    intake::Intake,
    job::{Job, WriteRequest},
    reply_to::{Reply, ReplyTo},
    worker::Worker,
};
use crate::{
    model::{Actor, Error, Position, Result},
    rules::{Output, OutputValue, WriteCommand},
};
use futures_util::FutureExt;
use std::sync::Arc;
use tokio::sync::oneshot;
use tokio_util::sync::{CancellationToken, DropGuard};

/// The handle through which callers queue one tenant's commands. Dropping it stops the writer.
pub struct Writer<H: Host = NodeHost> {
    host: Arc<H>,
    intake: Arc<Intake>,
    forwarding: Arc<Forwarding<H>>,
    _stop_on_drop: DropGuard,
}

/// The two tasks of a writer. They end once it is stopped and has answered all that was queued.
pub struct Tasks<W, D> {
    pub writing: W,
    pub delivering: D,
}

impl<H: Host> Writer<H> {
    /// Returns the handle, and the tasks that the caller must spawn.
    pub fn new(
        host: H,
        stop: &CancellationToken,
    ) -> (Self, Tasks<impl Future<Output = ()> + use<H>, impl Future<Output = ()> + use<H>>) {
        let host = Arc::new(host);
        let stop = stop.child_token();
        let intake = Arc::new(Intake::new(stop.clone()));
        let forwarding = Arc::new(Forwarding::new(host.clone(), intake.clone()));
        let (deliveries, delivering) = delivery::start(host.clone(), intake.clone(), forwarding.clone());
        let worker = Worker::new(host.clone(), intake.clone(), forwarding.clone(), deliveries);
        let writer = Self { host, intake, forwarding, _stop_on_drop: stop.drop_guard() };
        (writer, Tasks { writing: worker.run(), delivering })
    }

    /// Queues the command at once, so a caller's commands run in the order of these calls. It runs even if the
    /// future is dropped.
    pub fn run<C: WriteCommand>(
        &self,
        origin: Origin,
        actor: Actor,
        command: C,
    ) -> impl Future<Output = Result<C::Output>> + use<C, H> {
        let (sender, receiver) = oneshot::channel();
        let request = WriteRequest { origin, actor, command: command.into(), answers_first: false };
        self.submit(request, move |result| {
            _ = sender.send(result);
        });
        receiver.map(|result| result.unwrap_or_else(|_| Err(Error::shutting_down())))
    }

    /// Works like `run`, but calls `reply` just before the command's events are delivered.
    pub fn run_then<C: WriteCommand>(
        &self,
        origin: Origin,
        actor: Actor,
        command: C,
        reply: impl FnOnce(Result<C::Output>) + Send + 'static,
    ) {
        self.submit(WriteRequest { origin, actor, command: command.into(), answers_first: true }, reply);
    }

    /// Returns the log's position after this node's latest write, including one that it forwarded to the leader.
    pub fn written(&self) -> Position {
        self.intake.written()
    }

    /// Takes note that another node has published a batch.
    pub fn note_write_by(&self, node: &str) {
        self.forwarding.note_write_by(node);
    }

    /// Takes a message that another node's writer has sent to this one.
    pub fn receive(&self, node: &str, message: &[u8]) {
        self.forwarding.receive(node, message);
    }

    fn submit<T: OutputValue>(&self, request: WriteRequest, reply: impl FnOnce(Result<T>) + Send + 'static) {
        let typed =
            |output: Output| T::from_output(output).ok_or_else(|| Error::internal("an output has another type"));
        let reply = Reply::new(move |result| reply(result.and_then(typed)));
        let mut job = Job::new(request, ReplyTo::Caller(reply));
        // Encrypting the text now saves the batch some work. It is skipped if the job will be refused, since an
        // overloaded node must refuse cheaply, or if the job goes to a leader, which encrypts it there.
        let has_room = self.intake.queue.lock().check_room(&job).is_ok();
        if has_room && !self.forwarding.has_leader() {
            job.seal_text(&*self.host);
        }
        if let Err(refused) = self.intake.submit(job) {
            let (job, refusal) = *refused;
            job.fail(refusal);
        }
    }
}
