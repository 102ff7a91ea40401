//! Works out which node is a tenant's leader, the one that writes the commands of all the others.
//!
//! No one is elected, and nothing depends on the nodes' agreeing: any of them may take the database's lock at any time.

use crate::model::{CLOCK_SKEW, Timestamp};
use std::time::Duration;
use tokio::time::Instant;

/// A node leads for this long after its last write.
const LEADS_FOR: Duration = Duration::from_secs(10);
/// After a leader has failed to write, no one is asked in this time.
const ALONE_FOR: Duration = Duration::from_secs(5);

/// The longest-running node that has written lately, if it has run longer than this one.
#[derive(Default)]
pub struct Leader {
    /// The leader's name, and when this node last saw it write.
    last_writer: Option<(String, Instant)>,
    failed_at: Option<Instant>,
    /// The tenant's clock in the last answer, and when that came.
    clock: Option<(Timestamp, Instant)>,
}

impl Leader {
    /// Notes a write by `node`, which has run longer than this one. Names sort by when their nodes started.
    pub fn note_writer(&mut self, node: &str) {
        let leads = match &self.last_writer {
            Some((leader, wrote_at)) => node <= leader.as_str() || wrote_at.elapsed() > LEADS_FOR,
            None => true,
        };
        if leads {
            self.last_writer = Some((node.into(), Instant::now()));
        }
    }

    pub fn note_failure(&mut self) {
        self.last_writer = None;
        self.failed_at = Some(Instant::now());
    }

    pub fn note_clock(&mut self, clock: Timestamp) {
        self.clock = Some((clock, Instant::now()));
    }

    /// Estimates what the tenant's clock shows at the leader. It is ahead of `now` if any node's clock is. A greater
    /// lead than healthy machines have is not followed, since receipts could not be pruned until it has passed.
    pub fn tenant_clock(&self, now: Timestamp) -> Timestamp {
        let Some((reported, reported_at)) = self.clock else { return now };
        let estimate = reported.plus(reported_at.elapsed().min(LEADS_FOR));
        if estimate.since(now) <= CLOCK_SKEW { estimate.max(now) } else { now }
    }

    /// Returns the leader's name, or `None` if this node writes for itself.
    pub fn node(&self) -> Option<&str> {
        let may_ask = self.failed_at.is_none_or(|at| at.elapsed() > ALONE_FOR);
        let (node, wrote_at) = self.last_writer.as_ref()?;
        (may_ask && wrote_at.elapsed() < LEADS_FOR).then_some(node.as_str())
    }
}
