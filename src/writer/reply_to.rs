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
    /// After this time the node writes the job itself. That moves the tenant's clock past the deadline, so the two
    /// cannot both write it, whatever this node's own clock says.
    pub deadline: Timestamp,
    pub chain: Chain,
    pub is_answered: bool,
}

impl RemoteCaller {
    /// Tells whether the job may still be written when the tenant's clock shows `clock`.
    pub fn may_be_written_at(&self, clock: Timestamp) -> bool {
        if clock >= self.deadline {
            self.chain.break_off();
        }
        !self.chain.is_broken()
    }
}

impl Drop for RemoteCaller {
    fn drop(&mut self) {
        if !self.is_answered {
            self.chain.break_off();
        }
    }
}

/// Links the jobs that a node has forwarded without waiting for each other's answers. Once one of them is left to
/// that node, all that are undecided must be, or they would overtake it.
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
