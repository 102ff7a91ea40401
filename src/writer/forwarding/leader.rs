//! Works out which node is a tenant's leader, the one that writes the commands of all the others.
//!
//! There is no election: each node takes the oldest node that it has lately seen writing. Nodes may disagree without
//! harm, since the database's lock keeps their writes apart anyway.

use crate::model::{CLOCK_SKEW, Timestamp};
use std::time::Duration;
use tokio::time::Instant;

/// A node leads for this long after its last write.
const LEADS_FOR: Duration = Duration::from_secs(10);
/// After a leader has failed to write a job, this node forwards nothing for this long.
const ALONE_FOR: Duration = Duration::from_secs(5);

/// What this node knows of its leader: the longest-running node that has written lately. A node that started after this
/// one never counts.
#[derive(Default)]
pub struct Leader {
    /// The leader's name, and when this node last saw it write.
    last_writer: Option<(String, Instant)>,
    /// When a leader last failed to write a job of this node.
    failed_at: Option<Instant>,
    /// The tenant's clock as the leader last reported it, and when that report arrived.
    clock: Option<(Timestamp, Instant)>,
}

impl Leader {
    /// Notes a write by `node`, which has run longer than this one. It becomes the leader unless an older one is still
    /// writing. Nodes' names begin with their start time, so the smaller name is the older node.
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

    /// Estimates the tenant's clock at the leader, so that deadlines can be set by it. That clock is the latest time
    /// that any write has used, so it is ahead of `now` if any node's own clock is.
    ///
    /// An estimate that is more than [`CLOCK_SKEW`] ahead comes from a wrong clock, and is ignored. The record of each
    /// forwarded job is kept until its deadline has passed, so deadlines far in the future would let those pile up.
    pub fn tenant_clock(&self, now: Timestamp) -> Timestamp {
        let Some((reported, reported_at)) = self.clock else { return now };
        let estimate = reported.plus(reported_at.elapsed().min(LEADS_FOR));
        if estimate.since(now) <= CLOCK_SKEW { estimate.max(now) } else { now }
    }

    /// Returns the leader's name, or `None` if this node writes for itself.
    pub fn node(&self) -> Option<&str> {
        let may_forward = self.failed_at.is_none_or(|at| at.elapsed() > ALONE_FOR);
        let (node, wrote_at) = self.last_writer.as_ref()?;
        (may_forward && wrote_at.elapsed() < LEADS_FOR).then_some(node.as_str())
    }
}
