//! Says where the outcome of a command must go: to a caller on this node, or to the node that forwarded it.

use crate::{
    model::{Error, Result, Timestamp},
    rules::Output,
};
use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

pub enum ReplyTo {
    Caller(Reply),
    Node(RemoteCaller),
}

/// The way back to a caller on this node. If it is dropped, it answers `UNAVAILABLE`, so no caller waits for ever.
pub struct Reply(Option<Box<dyn FnOnce(Result<Output>) + Send>>);

impl Reply {
    pub fn new(reply: impl FnOnce(Result<Output>) + Send + 'static) -> Self {
        Self(Some(Box::new(reply)))
    }

    pub fn send(mut self, result: Result<Output>) {
        if let Some(reply) = self.0.take() {
            reply(result);
        }
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        if let Some(reply) = self.0.take() {
            reply(Err(Error::unconfirmed()));
        }
    }
}

/// The node that has forwarded a job to this one.
pub struct RemoteCaller {
    pub node: Arc<str>,
    /// The number that the node gave the job.
    pub number: i64,
    /// After this time the node may write the job itself. Its write moves the tenant's clock, which is kept in the
    /// database, up to the deadline. So the two nodes cannot both write the job, even if their own clocks differ.
    pub deadline: Timestamp,
    pub chain: Chain,
    /// This is set once the job's outcome is on its way to the node.
    pub is_answered: bool,
}

impl RemoteCaller {
    /// Tells whether the job may still be written when the tenant's clock shows `clock`. A job that is too late also
    /// breaks its chain.
    pub fn may_be_written_at(&self, clock: Timestamp) -> bool {
        if clock >= self.deadline {
            self.chain.break_off();
        }
        !self.chain.is_broken()
    }
}

impl Drop for RemoteCaller {
    fn drop(&mut self) {
        // The node will have to write this job itself, so its later jobs must not be written here first.
        if !self.is_answered {
            self.chain.break_off();
        }
    }
}

/// Links the jobs that a node has forwarded without waiting for the earlier ones' answers. They must be written in
/// order. So if one of them is not written here, the chain is broken, and the rest are left to that node too.
#[derive(Clone, Default)]
pub struct Chain(Arc<AtomicBool>);

impl Chain {
    pub fn break_off(&self) {
        self.0.store(true, Ordering::SeqCst);
    }

    pub fn is_broken(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}
