//! How the nodes share the writing for one tenant. One of them, the leader, writes the commands of all, which keeps the
//! rows in its cache current. The others are its followers: they forward their commands to it through Redis, and write
//! for themselves only when it is gone or silent.
//!
//! A job is a command together with the way to answer its caller. The leader answers a forwarded job with its result,
//! or declines it, which means that it has not written the job and never will.

mod followers;
mod in_flight;
mod leader;
mod messages;
mod receipts;

pub use self::{
    messages::Results,
    receipts::{find_receipts, write_receipts},
};

use self::{
    followers::Followers,
    in_flight::InFlight,
    leader::Leader,
    messages::{Commands, PeerMessage, RemoteResult},
};
use super::{
    host::Host,
    intake::Intake,
    job::{Job, Outcome, WriteRequest},
    reply_to::{RemoteCaller, ReplyTo},
};
use crate::{metrics::METRICS, model::state::Head};
use parking_lot::Mutex;
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};
use tokio::{task::yield_now, time::timeout_at};

/// The leader declines a job that it has not got to within this time.
const DEADLINE: Duration = Duration::from_millis(400);
/// A follower waits this long for an answer. It is longer than the deadline, so that a late answer can still arrive.
const ANSWER_TIMEOUT: Duration = Duration::from_millis(500);

pub struct Forwarding<H> {
    host: Arc<H>,
    intake: Arc<Intake>,
    leader: Mutex<Leader>,
    /// This is set when another node announces a write, which makes this node's cache stale.
    has_foreign_write: AtomicBool,
    /// What this node has handed to its leader.
    in_flight: Mutex<InFlight>,
    /// The nodes that hand their commands to this one.
    followers: Mutex<Followers>,
}

impl<H: Host> Forwarding<H> {
    pub fn new(host: Arc<H>, intake: Arc<Intake>) -> Self {
        // Job numbers start at the current time, so they do not repeat those of an earlier writer on this node.
        let in_flight = Mutex::new(InFlight::new(host.now().0));
        Self {
            host,
            intake,
            leader: Mutex::default(),
            has_foreign_write: AtomicBool::new(false),
            in_flight,
            followers: Mutex::default(),
        }
    }

    /// Notes that another node has announced a write, which may make it the leader.
    pub fn note_write_by(&self, node: &str) {
        self.has_foreign_write.store(true, Ordering::Relaxed);
        if self.host.may_lead(node) {
            self.leader.lock().note_writer(node);
        }
    }

    /// Tells whether another node has published a batch since the last call.
    pub fn take_foreign_write(&self) -> bool {
        self.has_foreign_write.swap(false, Ordering::Relaxed)
    }

    /// Returns the leader's name, or `None` if this node writes for itself.
    pub fn leader(&self) -> Option<String> {
        if !self.host.is_linked() {
            return None;
        }
        self.leader.lock().node().map(String::from)
    }

    /// Tells whether there is a [leader](Self::leader), without copying its name. Every command asks this.
    pub fn has_leader(&self) -> bool {
        self.host.is_linked() && self.leader.lock().node().is_some()
    }

    /// Handles a message from another node's writer.
    pub fn receive(&self, node: &str, message: &[u8]) {
        match PeerMessage::decode(message) {
            Some(PeerMessage::Commands(commands)) => self.receive_commands(node, commands),
            Some(PeerMessage::Results { head, results }) => self.receive_results(head, results),
            // An unreadable message counts as lost, and the follower's wait for an answer times out.
            None => {}
        }
    }

    /// Forwards the queue's jobs to the leader for as long as they keep coming and it keeps answering. Returns, in
    /// order, the jobs that this node must write itself.
    pub async fn follow(&self, leader: &str) -> Vec<Job> {
        let mut not_forwarded = Vec::new();
        loop {
            let still_leads = self.leader().as_deref() == Some(leader);
            if not_forwarded.is_empty() && still_leads && self.in_flight.lock().has_room() {
                not_forwarded = self.hand_over_next_batch(leader);
            }

            // The loop ends when no answer is outstanding, or when the leader has been silent for too long.
            let Some(last_sent) = self.in_flight.lock().last_sent() else { break };
            if timeout_at(last_sent + ANSWER_TIMEOUT, self.intake.wake_up.notified()).await.is_err() {
                break;
            }
            // This lets the other sockets that are ready add their commands.
            yield_now().await;
        }

        let mut jobs = self.take_back();
        if !jobs.is_empty() {
            METRICS.forwarding_failures.inc();
            self.leader.lock().note_failure();
        }
        jobs.append(&mut not_forwarded);
        jobs
    }

    /// Returns the jobs that the leader has declined or not answered, in order.
    pub fn take_back(&self) -> Vec<Job> {
        self.in_flight.lock().take_back()
    }

    pub fn send_results(&self, results: Results, head: Option<Head>) {
        for (node, results) in results.into_nodes() {
            self.send(&node, &PeerMessage::Results { head, results });
        }
    }

    /// Sends the next batch to the leader. Returns its jobs instead if this node must write them.
    fn hand_over_next_batch(&self, leader: &str) -> Vec<Job> {
        let mut queue = self.intake.queue.lock();
        let jobs = queue.take_batch(|_| true);
        queue.release(&jobs);
        drop(queue);

        // A job that another node has forwarded here is not passed on again.
        let has_forwarded_job = jobs.iter().any(|job| job.remote_caller().is_some());
        if jobs.is_empty() || has_forwarded_job {
            return jobs;
        }
        // Just after the tenant's settings have changed, the leader might still apply the old ones.
        if !self.host.chat_policy().is_known_everywhere() {
            return jobs;
        }

        let deadline = self.leader.lock().tenant_clock(self.host.now()).plus(DEADLINE);
        let mut in_flight = self.in_flight.lock();
        let commands = Commands {
            first_number: in_flight.next_number(),
            starts_chain: in_flight.is_empty(),
            deadline: deadline.into(),
            requests: jobs.iter().map(|job| &job.request).collect(),
        };
        self.send(leader, &PeerMessage::Commands(commands));
        in_flight.add(jobs, deadline);
        Vec::new()
    }

    /// Hands the leader's results to their callers. It does so at once, because Redis brings the commands' events next,
    /// and a WebSocket client must get its answer before those.
    fn receive_results(&self, head: Option<Head>, results: Vec<RemoteResult>) {
        if let Some(head) = head {
            self.intake.note_written(head.cursor.position);
            self.leader.lock().note_clock(head.clock);
        }
        for (number, outcome) in results {
            let Outcome::Decided(result) = outcome else {
                self.in_flight.lock().decline(number);
                continue;
            };
            let job = self.in_flight.lock().remove(number);
            if let Some(ReplyTo::Caller(reply)) = job.map(|job| job.reply_to) {
                METRICS.forwarded_commands.inc();
                self.intake.note_progress();
                reply.send(result.map(|output| output.map_message(|message| message.0.clone())));
            }
        }
        self.intake.wake_up.notify_one();
    }

    /// Queues a follower's commands beside this node's own. Any that the queue refuses are declined at once.
    fn receive_commands(&self, node: &str, commands: Commands<WriteRequest>) {
        let Some(chain) = self.followers.lock().admit(node, &commands) else { return };
        let node: Arc<str> = node.into();
        let deadline = commands.deadline.into();
        let mut declined = Results::default();
        for (number, request) in (commands.first_number..).zip(commands.requests) {
            let caller =
                RemoteCaller { node: node.clone(), number, deadline, chain: chain.clone(), is_answered: false };
            let mut job = Job::new(request, ReplyTo::Node(caller));
            job.seal_text(&*self.host);
            if let Err(refused) = self.intake.submit(job)
                && let ReplyTo::Node(caller) = refused.0.reply_to
            {
                // The follower's later jobs must be declined too, or they would overtake this one.
                chain.break_off();
                declined.add(caller, Outcome::Declined);
            }
        }
        self.send_results(declined, None);
    }

    fn send(&self, node: &str, message: &PeerMessage<&WriteRequest>) {
        if let Ok(json) = serde_json::to_vec(message) {
            self.host.send(node, &json);
        }
    }
}
