//! Which node leads. No one is elected, and nothing depends on the nodes' agreeing: any may take the lock at any time.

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
    last_heard: Option<(String, Instant)>,
    failed_at: Option<Instant>,
    /// The tenant's clock in the last answer, and when that came.
    clock: Option<(Timestamp, Instant)>,
}

impl Leader {
    /// `node` has run longer than this one. Names sort by when their nodes started.
    pub fn note_writer(&mut self, node: &str) {
        if self.last_heard.as_ref().is_none_or(|(leader, at)| node <= &**leader || at.elapsed() > LEADS_FOR) {
            self.last_heard = Some((node.into(), Instant::now()));
        }
    }

    pub fn note_failure(&mut self) {
        self.last_heard = None;
        self.failed_at = Some(Instant::now());
    }

    pub fn note_clock(&mut self, clock: Timestamp) {
        self.clock = Some((clock, Instant::now()));
    }

    /// What the tenant's clock most likely shows at the leader. It is ahead of `now` if any node's clock is. A greater
    /// lead than healthy machines have is not followed, since receipts could not be pruned until it has passed.
    pub fn tenant_clock(&self, now: Timestamp) -> Timestamp {
        let heard = self.clock.map(|(clock, at)| clock.plus(at.elapsed().min(LEADS_FOR)));
        heard.filter(|clock| clock.since(now) <= CLOCK_SKEW).map_or(now, |clock| clock.max(now))
    }

    /// `None` if this node writes for itself.
    pub fn node(&self) -> Option<&str> {
        let may_ask = self.failed_at.is_none_or(|at| at.elapsed() > ALONE_FOR);
        self.last_heard.as_ref().filter(|(_, at)| may_ask && at.elapsed() < LEADS_FOR).map(|(node, _)| &**node)
    }
}
