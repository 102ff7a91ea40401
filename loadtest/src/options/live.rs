//! The options of the `live` scenario, which puts a crowd into one room.

use super::{Users, positive_span, span, within};
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use std::time::Duration;

/// This outlasts the hub's 10 s timers. What they store about the set-up then falls before the count of writes, and
/// what they store about viewers falls within it.
const BEYOND_TIMERS: &str = "12s";

#[derive(Args)]
pub struct Live {
    /// What happens in the room
    #[arg(long, default_value = "messages")]
    pub load: LiveLoad,
    #[command(flatten)]
    pub users: Users,
    /// For messages and visits: the viewers are guests
    #[arg(long)]
    pub guests: bool,
    /// For messages: how many are sent each second [default: 5]
    #[arg(long, value_parser = within(1..=10_000))]
    pub rate: Option<usize>,
    /// For messages: watch this open group, which other harnesses may share [default: create one]
    #[arg(long, value_name = "ID", requires = "url")]
    pub conversation: Option<String>,
    /// For reactions: how many of the members react [default: a tenth]
    #[arg(long, value_parser = within(1..=100_000))]
    pub reactions: Option<usize>,
    /// For joins and reactions: connect with `largeGroups: "summary"`
    #[arg(long)]
    pub summary: bool,
    /// The time between the set-up and the measurement; for visits it is 12s by default
    #[arg(long, default_value = "2s", default_value_if("load", "visits", BEYOND_TIMERS), value_parser = span)]
    pub warmup: Duration,
    /// How long to measure messages, or the time over which all visits, joins or reactions are spread
    #[arg(long, default_value = "10s", value_parser = positive_span)]
    pub duration: Duration,
    /// How long to wait at the end for late frames and writes; for visits it is 12s by default
    #[arg(long, default_value = "1s", default_value_if("load", "visits", BEYOND_TIMERS), value_parser = span)]
    pub linger: Duration,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LiveLoad {
    /// Viewers get messages
    Messages,
    /// Viewers arrive and leave
    Visits,
    /// Users join
    Joins,
    /// Members react to one message
    Reactions,
}

impl Live {
    /// Returns whether the users subscribe to the room, as opposed to being or becoming its members.
    pub fn has_viewers(&self) -> bool {
        matches!(self.load, LiveLoad::Messages | LiveLoad::Visits)
    }

    pub fn planned_time(&self) -> Duration {
        self.warmup + self.duration + self.linger
    }

    /// Refuses an option that the chosen load would ignore.
    pub fn validate(&self) -> Result<()> {
        let has_messages = self.load == LiveLoad::Messages;
        ensure!(self.rate.is_none() || has_messages, "--rate is for --load messages");
        ensure!(self.conversation.is_none() || has_messages, "--conversation is for --load messages");
        ensure!(!self.guests || self.has_viewers(), "--guests is for --load messages and visits");
        ensure!(!self.summary || !self.has_viewers(), "--summary is for --load joins and reactions");
        if let Some(reactions) = self.reactions {
            ensure!(self.load == LiveLoad::Reactions, "--reactions is for --load reactions");
            ensure!(reactions <= self.users.count, "--reactions must be at most --users");
        }
        Ok(())
    }
}
