//! What a leader remembers of its followers, the nodes that forward their commands for it to write. Each follower
//! numbers its commands, so the leader can keep them in order even when Redis drops or repeats a message.
//!
//! A [`Chain`] links the commands that a follower has sent without waiting for the earlier ones' answers. Once a chain
//! is broken, the leader refuses the rest of its commands, and the follower writes them itself.

use super::messages::Commands;
use crate::writer::{job::WriteRequest, reply_to::Chain};
use foldhash::HashMap;
use std::time::Duration;
use tokio::time::Instant;

/// A silent node is forgotten after this time. Every deadline of its commands has long passed by then.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);

/// Holds each follower under its node's name.
#[derive(Default)]
pub struct Followers(HashMap<String, Follower>);

struct Follower {
    /// The number that the follower's next command should have.
    next_number: i64,
    chain: Chain,
    last_seen_at: Instant,
}

impl Followers {
    /// Returns the chain that the commands belong to. Returns `None` if they must be ignored, because they have arrived
    /// before or later ones have arrived first.
    pub fn admit(&mut self, node: &str, commands: &Commands<WriteRequest>) -> Option<Chain> {
        let known = self.0.get(node);
        if known.is_some_and(|follower| commands.first_number < follower.next_number) {
            return None;
        }
        let chain = match known {
            _ if commands.starts_chain => Chain::default(),
            Some(follower) if commands.first_number == follower.next_number => follower.chain.clone(),
            _ => {
                // Some earlier commands never arrived. Their node will write those itself, and these must not be
                // written before them.
                let chain = Chain::default();
                chain.break_off();
                chain
            }
        };
        if known.is_none() {
            // The map only grows here, so this is the place to forget silent nodes.
            self.0.retain(|_, follower| follower.last_seen_at.elapsed() < FORGOTTEN_AFTER);
        }
        let next_number = commands.first_number + commands.requests.len() as i64;
        self.0.insert(node.into(), Follower { next_number, chain: chain.clone(), last_seen_at: Instant::now() });
        Some(chain)
    }
}
