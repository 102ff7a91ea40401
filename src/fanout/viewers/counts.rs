//! Knows how many viewers each open group has on the other nodes.
//!
//! Each node sends the others its whole list of counts when that has changed, and again now and then. A lost message
//! therefore heals, and the list of a node that has died expires. Nothing of this is stored.

use crate::model::ConversationId;
use foldhash::HashMap;
use std::time::{Duration, Instant};

const RENEW_EVERY: Duration = Duration::from_secs(5);
const EXPIRES_AFTER: Duration = Duration::from_secs(15);

type CountsByGroup = HashMap<ConversationId, usize>;

#[derive(Default)]
pub struct ViewerCounts {
    /// Holds each other node's list by the node's name, with the time at which it came.
    remote: HashMap<String, (CountsByGroup, Instant)>,
    /// This node's list as it was last sent.
    announced: CountsByGroup,
    announced_at: Option<Instant>,
}

impl ViewerCounts {
    pub fn elsewhere(&self, conversation: ConversationId) -> usize {
        self.remote.values().filter_map(|(counts, _)| counts.get(&conversation)).sum()
    }

    pub fn receive(&mut self, node: &str, counts: Vec<(ConversationId, usize)>) {
        self.remote.insert(node.into(), (counts.into_iter().collect(), Instant::now()));
    }

    pub fn drop_expired(&mut self) {
        self.remote.retain(|_, (_, received_at)| received_at.elapsed() < EXPIRES_AFTER);
    }

    /// Returns the list to send to the other nodes, if it has changed or is due again.
    pub fn take_announcement(&mut self, local: CountsByGroup) -> Option<Vec<(ConversationId, usize)>> {
        let is_due = !local.is_empty() && self.announced_at.is_none_or(|at| at.elapsed() >= RENEW_EVERY);
        if local == self.announced && !is_due {
            return None;
        }
        self.announced = local;
        self.announced_at = Some(Instant::now());
        Some(self.announced.iter().map(|(&id, &count)| (id, count)).collect())
    }
}
