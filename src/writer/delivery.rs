//! Announces each stored batch, in the order of the commits. It answers the callers, and hands the batch's events to
//! the other nodes and to this node's feed, which passes them on to clients.
//!
//! This is a task of its own, so that the next batch can start as soon as this one has committed.

use super::{
    commit::Committed,
    forwarding::{Forwarding, Results},
    host::Host,
    intake::Intake,
    job::{Job, Outcome},
    reply_to::ReplyTo,
};
use crate::fanout::Batch;
use futures_util::FutureExt;
use std::{panic::AssertUnwindSafe, sync::Arc};
use tokio::{
    sync::mpsc::{Sender, channel},
    task::yield_now,
};

/// The worker pauses while this many batches are waiting to be delivered.
const WAITING_BATCHES: usize = 2;

/// Returns the channel through which the worker hands over its batches, and the task that reads it.
pub fn start<H: Host>(
    host: Arc<H>,
    intake: Arc<Intake>,
    forwarding: Arc<Forwarding<H>>,
) -> (Sender<(Vec<Job>, Committed)>, impl Future<Output = ()>) {
    let (sender, mut receiver) = channel::<(Vec<Job>, Committed)>(WAITING_BATCHES);
    let task = async move {
        while let Some((jobs, committed)) = receiver.recv().await {
            intake.note_written(committed.after.cursor.position);
            let delivering = deliver(&*host, &forwarding, jobs, committed);
            // After a panic the feed may have missed the batch, so it is told to look in the database.
            if AssertUnwindSafe(delivering).catch_unwind().await.is_err() {
                host.suspect_gap();
            }
        }
    };
    (sender, task)
}

async fn deliver<H: Host>(host: &H, forwarding: &Forwarding<H>, jobs: Vec<Job>, committed: Committed) {
    let Committed { before, after, outcomes, frames } = committed;
    // A WebSocket client must get its answer (the `ack`) before the events. Every other caller is answered after them.
    let answers = jobs.into_iter().zip(outcomes);
    let (first, later): (Vec<_>, Vec<_>) = answers.partition(|(job, _)| job.request.answers_first);
    forwarding.send_results(answer(first), Some(after));

    let deliveries = frames.await.unwrap_or_else(|_| {
        // The batch is stored all the same, so each node's feed reads it from the database.
        host.suspect_gap();
        Vec::new()
    });
    let batch = Arc::new(Batch { after: before, deliveries });
    let has_events = !batch.deliveries.is_empty();
    if has_events {
        host.deliver(batch.clone());
    }
    let results = answer(later);
    let is_in_cluster = !host.node().is_empty();
    if has_events && is_in_cluster {
        // This lets the node start writing to its own sockets before it spends time on encrypting the batch for Redis.
        yield_now().await;
        host.publish(&batch);
    }
    forwarding.send_results(results, Some(after));
}

/// Answers this node's callers, and returns what the other nodes are to be told.
fn answer(answers: Vec<(Job, Outcome)>) -> Results {
    let mut results = Results::default();
    for (job, outcome) in answers {
        match (job.reply_to, outcome) {
            (ReplyTo::Caller(reply), Outcome::Decided(result)) => reply.send(result),
            // Only other nodes' jobs are ever declined. Dropping a reply would still answer its caller with an error.
            (ReplyTo::Caller(reply), Outcome::Declined) => drop(reply),
            (ReplyTo::Node(caller), outcome) => results.add(caller, outcome),
        }
    }
    results
}
