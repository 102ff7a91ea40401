//! Tracks the jobs that this node has forwarded to the leader, the node that does the writing for this tenant.
//!
//! A job is one command, such as sending a message, together with the way to answer its caller. Jobs are forwarded in
//! batches, one Redis message each. The leader answers a job with its result, or declines it, which means that it has
//! not written the job and never will. This node takes back the jobs that are declined or get no answer, and writes
//! them itself.

use crate::{
    model::Timestamp,
    writer::job::{Job, Unanswered},
};
use std::{collections::BTreeMap, time::Duration};
use tokio::time::Instant;

/// At most this many batches may be waiting for answers. Further jobs stay in this node's queue, and later go together
/// in one larger batch.
const MOST_BATCHES: usize = 4;
/// Forwarding also pauses once the unanswered jobs' costs add up to this. A job's cost is in bytes: its own size, plus
/// a fixed amount for each extra row that it touches.
const MOST_COST_BYTES: usize = 256 * 1024;
/// While a job has been unanswered for longer than this, the leader is sent nothing more.
const SLOW_AFTER: Duration = Duration::from_millis(100);

pub struct InFlight {
    /// Jobs are numbered in their order, and no number is used twice.
    next_number: i64,
    unanswered: BTreeMap<i64, ForwardedJob>,
    declined: BTreeMap<i64, Job>,
    /// Counts the unanswered jobs of each batch. A batch is known by the number of its first job.
    open_batches: BTreeMap<i64, usize>,
    /// The sum of the unanswered jobs' costs.
    cost_bytes: usize,
}

struct ForwardedJob {
    job: Job,
    /// The number of the first job in its batch.
    batch: i64,
    sent_at: Instant,
    /// From this time on, the leader declines the job instead of writing it.
    deadline: Timestamp,
}

impl InFlight {
    pub fn new(first_number: i64) -> Self {
        Self {
            next_number: first_number,
            unanswered: BTreeMap::new(),
            declined: BTreeMap::new(),
            open_batches: BTreeMap::new(),
            cost_bytes: 0,
        }
    }

    pub fn next_number(&self) -> i64 {
        self.next_number
    }

    /// Tells whether another batch may be forwarded now.
    pub fn has_room(&self) -> bool {
        let oldest = self.unanswered.first_key_value();
        let is_slow = oldest.is_some_and(|(_, forwarded)| forwarded.sent_at.elapsed() > SLOW_AFTER);
        let is_within_limits = self.open_batches.len() < MOST_BATCHES && self.cost_bytes < MOST_COST_BYTES;
        // A declined job must be written first, or newer jobs would overtake it.
        is_within_limits && self.declined.is_empty() && !is_slow
    }

    /// Tells whether every forwarded job is finished. A declined job is not, since this node has yet to write it.
    pub fn is_empty(&self) -> bool {
        self.unanswered.is_empty() && self.declined.is_empty()
    }

    /// Returns when the latest unanswered job was sent, or `None` once all are answered.
    pub fn last_sent(&self) -> Option<Instant> {
        self.unanswered.last_key_value().map(|(_, forwarded)| forwarded.sent_at)
    }

    /// Records a batch that has just been sent.
    pub fn add(&mut self, jobs: Vec<Job>, deadline: Timestamp) {
        let batch = self.next_number;
        let sent_at = Instant::now();
        self.open_batches.insert(batch, jobs.len());
        for job in jobs {
            self.cost_bytes += job.cost;
            self.unanswered.insert(self.next_number, ForwardedJob { job, batch, sent_at, deadline });
            self.next_number += 1;
        }
    }

    /// Removes a job that the leader has answered. Returns `None` if it has been answered or taken back already.
    pub fn remove(&mut self, number: i64) -> Option<Job> {
        let ForwardedJob { job, batch, .. } = self.unanswered.remove(&number)?;
        self.cost_bytes -= job.cost;

        // A batch stays open until its last job is answered.
        let open_jobs = self.open_batches.remove(&batch).unwrap_or(0);
        if open_jobs > 1 {
            self.open_batches.insert(batch, open_jobs - 1);
        }
        Some(job)
    }

    /// Notes that the leader has declined a job, and keeps the job for [`Self::take_back`].
    pub fn decline(&mut self, number: i64) {
        if let Some(job) = self.remove(number) {
            self.declined.insert(number, job);
        }
    }

    /// Removes and returns the jobs that the leader has declined or not answered, in order.
    pub fn take_back(&mut self) -> Vec<Job> {
        // Everything starts afresh, except that the numbering goes on.
        let fresh = Self::new(self.next_number);
        let previous = std::mem::replace(self, fresh);

        let mut jobs = previous.declined;
        for (number, ForwardedJob { mut job, deadline, .. }) in previous.unanswered {
            // The leader may have written the job although no answer came. This mark makes the node look for the
            // leader's record of it first, so that it is not written twice.
            job.unanswered = Some(Unanswered { number, deadline });
            jobs.insert(number, job);
        }
        jobs.into_values().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::{Actor, MessageId},
        rules::DeleteMessage,
        writer::{
            job::{Origin, WriteRequest},
            reply_to::{Reply, ReplyTo},
        },
    };

    #[test]
    fn a_declined_job_keeps_later_ones_from_starting_a_new_chain() {
        let command = DeleteMessage(MessageId::generate()).into();
        let request = WriteRequest { origin: Origin::Upkeep, actor: Actor::Backend, command, answers_first: false };
        let mut in_flight = InFlight::new(1);
        in_flight.add(vec![Job::new(request, ReplyTo::Caller(Reply::new(drop)))], Timestamp(0));

        in_flight.decline(1);

        assert!(!in_flight.is_empty());
        assert_eq!(in_flight.take_back().len(), 1);
        assert!(in_flight.is_empty());
    }
}
