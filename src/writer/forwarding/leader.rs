//! Which node leads. No one is elected, and nothing depends on the nodes' agreeing: any may take the lock at any time.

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
}

impl Leader {
    /// `node` has run longer than this one. Names sort by when their nodes started.
    pub fn note_writer(&mut self, node: &str) {
        if self.last_heard.as_ref().is_none_or(|(leader, at)| node <= &**leader || at.elapsed() > LEADS_FOR) {
            self.last_heard = Some((node.into(), Instant::now()));
        }
    }

    pub fn note_failure(&mut self) {
        *self = Self { last_heard: None, failed_at: Some(Instant::now()) };
    }

    /// `None` if this node writes for itself.
    pub fn node(&self) -> Option<&str> {
        let may_ask = self.failed_at.is_none_or(|at| at.elapsed() > ALONE_FOR);
        self.last_heard.as_ref().filter(|(_, at)| may_ask && at.elapsed() < LEADS_FOR).map(|(node, _)| &**node)
    }
}
