//! What a leader knows of the nodes that hand it their commands.

use super::messages::Commands;
use crate::writer::{job::Request, recipient::Chain};
use foldhash::HashMap;
use std::time::Duration;
use tokio::time::Instant;

/// By then every deadline of a silent node has long passed.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Senders(HashMap<String, Sender>);

struct Sender {
    next_number: i64,
    chain: Chain,
    heard_at: Instant,
}

impl Senders {
    /// Gives the chain that the commands belong to. `None` if they are a repeat, or later ones have overtaken them.
    pub fn admit(&mut self, node: &str, commands: &Commands<Request>) -> Option<Chain> {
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
            self.0.retain(|_, sender| sender.heard_at.elapsed() < FORGOTTEN_AFTER);
        }
        let next_number = commands.first_number + commands.requests.len() as i64;
        self.0.insert(node.into(), Sender { next_number, chain: chain.clone(), heard_at: Instant::now() });
        Some(chain)
    }
}
