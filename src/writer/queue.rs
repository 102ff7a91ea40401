//! The commands (jobs) that wait for a tenant's writer, in a weighted fair queue.
//!
//! Each caller has a lane, and the lanes get equal shares of the writer's work. A quiet user's command therefore goes
//! ahead of a flood, and one caller's commands keep their order. To that end each job gets a time on a virtual clock:
//! the time at which it would be done if all lanes were served at once.
//!
//! A job has two sizes, both in bytes. Its weight is the memory that it holds. Its cost is the work of writing it: its
//! weight, plus a fixed amount for each extra row that it touches.

use super::job::{Job, Lane, Origin};
use crate::model::{Code, ConversationId, Result};
use foldhash::{HashMap, HashSet};
use std::{collections::BTreeMap, time::Duration};

/// The jobs' weights may add up to this. Full of short messages, the queue takes about a second to write.
const QUEUE_BYTES: usize = 8 * 1024 * 1024;
/// The jobs of one lane may cost this much together. A lane that stays within this share may use the queue up to twice
/// [`QUEUE_BYTES`], so that it still finds room when a flood has filled the first half.
const LANE_SHARE: usize = QUEUE_BYTES / 4;
/// The jobs of one batch may cost this much together. That bounds a transaction, and also how much one batch can put
/// into a socket's queue.
const BATCH_COST: usize = 256 * 1024;
/// One byte of cost takes this many ticks of the virtual clock. A job's time is divided by the number of lanes, and
/// fine ticks keep that from rounding to zero.
const TICKS_PER_BYTE: u64 = 1024;

/// Only this many jobs at the front of the queue are looked at for a batch.
const MOST_JOBS_PER_BATCH: usize = 1024;

#[derive(Default)]
pub struct Queue {
    /// The jobs are sorted by their time on the virtual clock, and then by arrival.
    waiting: BTreeMap<(u64, u64), Job>,
    /// This field and the next two also count the batch that is being written.
    lanes: HashMap<Lane, LaneBacklog>,
    bytes: usize,
    /// The part of `bytes` that comes from the app's own server, its backend.
    backend_bytes: usize,
    /// The virtual clock, which moves on as jobs are taken.
    clock: u64,
    /// Counts the jobs that have been queued, which gives each its place in the order of arrival.
    arrivals: u64,
}

#[derive(Default)]
struct LaneBacklog {
    cost: usize,
    /// The virtual time of the lane's last job.
    done_at: u64,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Refuses a job for which the queue has no room. Without rate limits, a lane may go beyond its share.
    pub fn check_room(&self, job: &Job) -> Result<()> {
        let is_over_share = self.lanes.get(&job.lane).is_some_and(|lane| lane.cost + job.cost > LANE_SHARE);
        // The backend has a lane for each user that it acts as, so its lanes are also measured together.
        let is_backend_flooding = job.lane.is_backend() && self.backend_bytes > LANE_SHARE;
        // A job that another node has forwarded has passed that node's limits already.
        let is_flooding = (is_over_share || is_backend_flooding) && job.remote_caller().is_none();

        let room = if is_flooding { QUEUE_BYTES } else { 2 * QUEUE_BYTES };
        let is_full = self.bytes + job.weight > room;

        let is_limited = matches!(job.request.origin, Origin::Caller { is_limited: true });
        if is_limited && is_flooding && (is_over_share || is_full) {
            let detail = "too many of your writes are waiting; this one was not made";
            return Err(Code::RateLimited(Duration::from_secs(1)).because(detail));
        }
        if is_full {
            return Err(Code::Unavailable.because("too many writes are waiting; this one was not made"));
        }
        Ok(())
    }

    pub fn push(&mut self, job: Job) {
        self.bytes += job.weight;
        if job.lane.is_backend() {
            self.backend_bytes += job.weight;
        }
        self.arrivals += 1;
        let lane = self.lanes.entry(job.lane.clone()).or_default();
        lane.cost += job.cost;
        lane.done_at = lane.done_at.max(self.clock) + job.cost as u64 * TICKS_PER_BYTE;
        self.waiting.insert((lane.done_at, self.arrivals), job);
    }

    pub fn front(&mut self) -> impl Iterator<Item = &mut Job> {
        self.waiting.values_mut().take(MOST_JOBS_PER_BATCH)
    }

    /// Takes the next batch of jobs that are ready. A job that must wait holds back only the later jobs of its own
    /// lane. Call [`Self::release`] with the batch once it is written.
    pub fn take_batch(&mut self, is_ready: impl Fn(&Job) -> bool) -> Vec<Job> {
        let mut batch = BatchLimits::default();
        let mut held_lanes = HashSet::default();
        let mut places = Vec::new();
        for (place, job) in self.waiting.iter().take(MOST_JOBS_PER_BATCH) {
            if !batch.has_room_for(job) {
                break;
            }
            if held_lanes.contains(&job.lane) || !is_ready(job) || batch.has_claim_of(job) {
                held_lanes.insert(&job.lane);
            } else {
                batch.add(job);
                places.push(*place);
            }
        }
        places.into_iter().filter_map(|place| self.remove(place)).collect()
    }

    /// Takes a job out, and moves the virtual clock on by the job's time divided among all lanes.
    fn remove(&mut self, place: (u64, u64)) -> Option<Job> {
        let job = self.waiting.remove(&place)?;
        let (done_at, _) = place;
        let ticks = job.cost as u64 * TICKS_PER_BYTE;
        let started_at = done_at - ticks;
        let ticks_per_lane = ticks / self.lanes.len().max(1) as u64;
        self.clock = (self.clock + ticks_per_lane).max(started_at);
        Some(job)
    }

    /// Frees the room of jobs that [`Self::take_batch`] gave.
    pub fn release(&mut self, jobs: &[Job]) {
        for job in jobs {
            self.bytes -= job.weight;
            if job.lane.is_backend() {
                self.backend_bytes -= job.weight;
            }
            let Some(lane) = self.lanes.get_mut(&job.lane) else { continue };
            lane.cost -= job.cost;
            if lane.cost == 0 {
                self.lanes.remove(&job.lane);
            }
        }
    }
}

/// Splits jobs that are no longer in the queue into batches, and keeps their order.
pub fn split_into_batches(jobs: Vec<Job>) -> Vec<Vec<Job>> {
    let mut batches = Vec::new();
    let mut jobs = jobs.into_iter().peekable();
    while jobs.peek().is_some() {
        let mut limits = BatchLimits::default();
        let mut batch = Vec::new();
        while let Some(job) = jobs.next_if(|job| limits.has_room_for(job) && !limits.has_claim_of(job)) {
            limits.add(&job);
            batch.push(job);
        }
        batches.push(batch);
    }
    batches
}

/// What one batch has used up so far.
#[derive(Default)]
struct BatchLimits {
    cost: usize,
    /// The conversations whose owners the batch may change. It takes only one such job for each.
    claims: HashSet<ConversationId>,
}

impl BatchLimits {
    /// An empty batch has room for any job.
    fn has_room_for(&self, job: &Job) -> bool {
        self.cost == 0 || self.cost + job.cost <= BATCH_COST
    }

    fn has_claim_of(&self, job: &Job) -> bool {
        job.claim.is_some_and(|conversation| self.claims.contains(&conversation))
    }

    fn add(&mut self, job: &Job) {
        self.cost += job.cost;
        if let Some(conversation) = job.claim {
            self.claims.insert(conversation);
        }
    }
}
