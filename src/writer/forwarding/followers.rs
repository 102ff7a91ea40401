//! What a leader remembers of the nodes that forward their commands to it, so that it keeps each node's commands in order
//! even when Redis drops or repeats a message.

use super::messages::Commands;
use crate::writer::{job::WriteRequest, reply_to::Chain};
use foldhash::HashMap;
use std::time::Duration;
use tokio::time::Instant;

/// A silent node is forgotten after this time. Every deadline of its commands has long passed by then.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Followers(HashMap<String, Follower>);

struct Follower {
    next_number: i64,
    chain: Chain,
    last_seen_at: Instant,
}

impl Followers {
    /// Returns the chain that the commands belong to, or `None` if they are a repeat, or later ones have overtaken them.
    pub fn admit(&mut self, node: &str, commands: &Commands<WriteRequest>) -> Option<Chain> {
        let known = self.0.get(node);
        if known.is_some_and(|sender| commands.first_number < sender.next_number) {
            return None;
        }
        let chain = match known {
            _ if commands.starts_chain => Chain::default(),
            Some(sender) if commands.first_number == sender.next_number => sender.chain.clone(),
            _ => {
                // The commands before these were lost, and their node must write those first.
                let chain = Chain::default();
                chain.break_off();
                chain
            }
        };
        if known.is_none() {
            self.0.retain(|_, sender| sender.last_seen_at.elapsed() < FORGOTTEN_AFTER);
        }
        let next_number = commands.first_number + commands.requests.len() as i64;
        self.0.insert(node.into(), Follower { next_number, chain: chain.clone(), last_seen_at: Instant::now() });
        Some(chain)
    }
}
