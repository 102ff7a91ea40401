//! The state that a tenant's writer shares with its callers: the queue of jobs, and how far the writing has got.

use super::{job::Job, queue::Queue};
use crate::model::{Error, Position};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

pub struct Intake {
    pub queue: Mutex<Queue>,
    /// Wakes the worker when there is something new: a job, rows that it was waiting for, or an answer from the node to
    /// which it forwards jobs.
    pub wake_up: Notify,
    /// Once it is cancelled, no more jobs are taken.
    pub stop: CancellationToken,
    /// The log's position after this node's latest write, including one that it forwarded to another node.
    written: AtomicI64,
    progress: AtomicU64,
}

impl Intake {
    pub fn new(stop: CancellationToken) -> Self {
        Self { queue: Mutex::default(), wake_up: Notify::new(), stop, written: 0.into(), progress: 0.into() }
    }

    /// Queues the job. If it is refused, it comes back with the reason.
    pub fn submit(&self, job: Job) -> Result<(), Box<(Job, Error)>> {
        let mut queue = self.queue.lock();
        // The worker looks at `stop` under this lock too, so it cannot end with a job in the queue.
        let admission = if self.stop.is_cancelled() { Err(Error::shutting_down()) } else { queue.check_room(&job) };
        if let Err(refusal) = admission {
            return Err(Box::new((job, refusal)));
        }
        queue.push(job);
        drop(queue);
        self.wake_up.notify_one();
        Ok(())
    }

    pub fn is_finished(&self) -> bool {
        let queue = self.queue.lock();
        queue.is_empty() && self.stop.is_cancelled()
    }

    pub fn written(&self) -> Position {
        Position(self.written.load(Ordering::Acquire))
    }

    pub fn note_written(&self, position: Position) {
        self.written.fetch_max(position.0, Ordering::Release);
    }

    /// Returns a number that rises whenever jobs are finished, with or without success. The worker watches it to notice
    /// that it hangs.
    pub fn progress(&self) -> u64 {
        self.progress.load(Ordering::Relaxed)
    }

    pub fn note_progress(&self) {
        self.progress.fetch_add(1, Ordering::Relaxed);
    }
}
