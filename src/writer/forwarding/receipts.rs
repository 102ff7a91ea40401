//! Writes and reads receipts, which keep a forwarded command from being applied twice.
//!
//! A node (the follower) may forward its commands for another (the leader) to write. The leader stores their results as
//! a receipt, in the same transaction as the commands. A follower that gets no answer looks for the receipt before it
//! writes a command itself.

use crate::{
    model::{
        Error, MessageId, Result,
        state::{Head, Receipt},
    },
    rules::Output,
    writer::{
        host::Connection,
        job::{Job, Outcome},
        reply_to::RemoteCaller,
    },
};
use foldhash::HashMap;

/// A job's number and its result.
type ReceiptLine = (i64, Result<Output<MessageId>>);

/// Returns the receipts to store with a batch: one for each follower whose jobs got a result in it.
pub fn write_receipts(jobs: &[Job], outcomes: &[Outcome]) -> Result<Vec<Receipt>> {
    let mut by_node: HashMap<&str, (Receipt, Vec<ReceiptLine>)> = HashMap::default();
    for (job, outcome) in jobs.iter().zip(outcomes) {
        let (Some(caller), Outcome::Decided(result)) = (job.remote_caller(), outcome) else { continue };
        let (receipt, lines) = by_node.entry(&caller.node).or_insert_with(|| (blank_receipt(caller), Vec::new()));
        receipt.deadline = receipt.deadline.max(caller.deadline);
        receipt.last_number = receipt.last_number.max(caller.number);
        let result = result.as_ref().map(|output| output.map_message(|message| message.id));
        lines.push((caller.number, result.map_err(Error::clone)));
    }
    let finish = |(receipt, lines): (Receipt, Vec<ReceiptLine>)| {
        let outcomes = serde_json::to_string(&lines).map_err(Error::internal)?;
        Ok(Receipt { outcomes, ..receipt })
    };
    by_node.into_values().map(finish).collect()
}

fn blank_receipt(caller: &RemoteCaller) -> Receipt {
    let node = caller.node.clone();
    Receipt { node, deadline: caller.deadline, last_number: caller.number, outcomes: String::new() }
}

/// Looks up the jobs that the leader did not answer, and sets `known_result` on each that must not be written again.
/// The connection must hold the tenant's write lock, and `head` is the row that it has locked.
pub async fn find_receipts(connection: &mut impl Connection, node: &str, head: Head, jobs: &mut [Job]) -> Result<()> {
    let deadlines = jobs.iter().filter_map(|job| Some(job.unanswered?.deadline));
    let Some(earliest) = deadlines.min() else { return Ok(()) };
    let mut results = HashMap::default();
    for outcomes in connection.receipts(node, earliest).await? {
        results.extend(serde_json::from_str::<Vec<ReceiptLine>>(&outcomes).map_err(Error::internal)?);
    }
    for job in jobs {
        let Some(unanswered) = job.unanswered else { continue };
        // Old receipts are deleted, so an old job may have been written even though it has none. Its caller is then
        // told that the outcome is unknown.
        let may_be_pruned = unanswered.deadline < head.clock.minus(Receipt::KEPT_FOR);
        let unknown = may_be_pruned.then(|| Err(Error::unconfirmed()));
        job.known_result = results.remove(&unanswered.number).or(unknown).map(Box::new);
    }
    Ok(())
}
