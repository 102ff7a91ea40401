//! The options of the scenarios that compare several loads within one run.

use super::{Traffic, positive_span, span, within};
use crate::stages::Plan;
use clap::{Args, ValueEnum};
use std::time::Duration;

#[derive(Args)]
pub struct Realistic {
    #[command(flatten)]
    pub traffic: Traffic,
    /// The mixes to run in turn, separated by commas; the first is the base of the ratios
    #[arg(long, value_delimiter = ',', default_value = "plain,chat")]
    pub mix: Vec<Mix>,
    /// How often to run them all
    #[arg(long, default_value_t = 1, value_parser = within(1..=100))]
    pub rounds: usize,
    /// How sends, replies and reads travel; all else goes over REST
    #[arg(long, default_value = "socket")]
    pub over: Way,
    /// Messages that each conversation starts with
    #[arg(long, default_value_t = 10, value_parser = within(1..=100_000))]
    pub history: usize,
    /// Give each user a phone, whose pushes go to a stand-in for Expo on loopback
    #[arg(long)]
    pub push: bool,
    /// Have a webhook on loopback follow all events
    #[arg(long)]
    pub webhook: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Mix {
    /// Only plain sends
    Plain,
    /// Sends, reads, reactions, replies, edits, deletes, uploads, pins, streams, and joining and leaving
    Chat,
    /// Four fifths sends, and a tenth each of reactions and edits
    Changes,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Way {
    Rest,
    Socket,
}

#[derive(Args)]
pub struct Streams {
    /// Streams that are written at the same time
    #[arg(long, default_value_t = 10, value_parser = within(1..=10_000))]
    pub streams: usize,
    /// Where they are written, in turn and separated by commas; the first is the base of the ratios
    #[arg(long, value_delimiter = ',', default_value = "none,spread")]
    pub placement: Vec<Placement>,
    /// How often to run all placements
    #[arg(long, default_value_t = 1, value_parser = within(1..=100))]
    pub rounds: usize,
    /// How the pieces travel
    #[arg(long, default_value = "rest")]
    pub over: Way,
    /// The pieces that fall due in each stream [default: each follows the answer to the last]
    #[arg(long, value_parser = within(1..=1000))]
    pub pieces_per_second: Option<usize>,
    /// The pieces of a message, after which its stream starts another
    #[arg(long, default_value_t = 1000, value_parser = within(1..=10_000))]
    pub pieces: usize,
    /// Plain sends a second by other users, on all nodes
    #[arg(long, default_value_t = 50, value_parser = within(0..=1_000_000))]
    pub bystander_rate: usize,
    /// Load that comes first in each placement and is not measured
    #[arg(long, default_value = "2s", value_parser = span)]
    pub warmup: Duration,
    /// How long to measure each placement
    #[arg(long, default_value = "10s", value_parser = positive_span)]
    pub duration: Duration,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Placement {
    /// No streams, and only the bystanders
    None,
    /// All on the first node
    OneNode,
    /// Dealt round the nodes
    Spread,
}

impl Realistic {
    pub fn plan(&self) -> Plan {
        let name = |mix: &Mix| match mix {
            Mix::Plain => "plain",
            Mix::Chat => "chat",
            Mix::Changes => "changes",
        };
        let Traffic { warmup, duration, .. } = self.traffic;
        Plan { names: self.mix.iter().map(name).collect(), rounds: self.rounds, warmup, duration }
    }
}

impl Streams {
    pub fn plan(&self) -> Plan {
        let name = |placement: &Placement| match placement {
            Placement::None => "none",
            Placement::OneNode => "one-node",
            Placement::Spread => "spread",
        };
        let names = self.placement.iter().map(name).collect();
        Plan { names, rounds: self.rounds, warmup: self.warmup, duration: self.duration }
    }
}
