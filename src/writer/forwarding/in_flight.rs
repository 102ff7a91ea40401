//! Tracks the commands that this node has forwarded to the tenant's leader, until each is answered or taken back.

use crate::{
    model::Timestamp,
    writer::job::{Job, Unanswered},
};
use std::{collections::BTreeMap, time::Duration};
use tokio::time::Instant;

/// With more requests or cost than this, jobs wait on their own node, and the next request is the larger for it.
const MOST_REQUESTS: usize = 4;
const MOST_COST: usize = 256 * 1024;
/// A leader that takes longer gets nothing more until it has answered.
const SLOW: Duration = Duration::from_millis(100);

pub struct InFlight {
    /// Jobs are numbered in their order, and no number is used twice.
    next_number: i64,
    unanswered: BTreeMap<i64, ForwardedJob>,
    declined: BTreeMap<i64, Job>,
    /// Counts the unanswered jobs of each request, by its first number.
    open_requests: BTreeMap<i64, usize>,
    cost: usize,
}

struct ForwardedJob {
    job: Job,
    /// The first number of the request that it went in.
    request: i64,
    at: Instant,
    deadline: Timestamp,
}

impl InFlight {
    pub fn new(first_number: i64) -> Self {
        Self {
            next_number: first_number,
            unanswered: BTreeMap::new(),
            declined: BTreeMap::new(),
            open_requests: BTreeMap::new(),
            cost: 0,
        }
    }

    pub fn next_number(&self) -> i64 {
        self.next_number
    }

    pub fn has_room(&self) -> bool {
        let is_slow = self.unanswered.first_key_value().is_some_and(|(_, sent)| sent.at.elapsed() > SLOW);
        self.open_requests.len() < MOST_REQUESTS && self.cost < MOST_COST && self.declined.is_empty() && !is_slow
    }

    /// Tells whether the next jobs have none before them that could still be written, by the leader or by this node.
    pub fn is_empty(&self) -> bool {
        self.unanswered.is_empty() && self.declined.is_empty()
    }

    /// Returns when the latest unanswered job was sent, or `None` once all are answered.
    pub fn last_sent(&self) -> Option<Instant> {
        self.unanswered.last_key_value().map(|(_, sent)| sent.at)
    }

    pub fn add(&mut self, jobs: Vec<Job>, deadline: Timestamp) {
        let request = self.next_number;
        let at = Instant::now();
        self.open_requests.insert(request, jobs.len());
        for job in jobs {
            self.cost += job.cost;
            self.unanswered.insert(self.next_number, ForwardedJob { job, request, at, deadline });
            self.next_number += 1;
        }
    }

    /// Returns `None` if the job has been answered or taken back already.
    pub fn remove(&mut self, number: i64) -> Option<Job> {
        let ForwardedJob { job, request, .. } = self.unanswered.remove(&number)?;
        self.cost -= job.cost;
        let open = self.open_requests.remove(&request).unwrap_or(0);
        if open > 1 {
            self.open_requests.insert(request, open - 1);
        }
        Some(job)
    }

    pub fn decline(&mut self, number: i64) {
        if let Some(job) = self.remove(number) {
            self.declined.insert(number, job);
        }
    }

    /// Returns the jobs that the leader has declined or not answered, in order.
    pub fn take_back(&mut self) -> Vec<Job> {
        let Self { unanswered, declined: mut jobs, .. } = std::mem::replace(self, Self::new(self.next_number));
        for (number, ForwardedJob { mut job, deadline, .. }) in unanswered {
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
