//! The command line of `tidings-loadtest`: the scenarios and their options. The doc comments on the options are the
//! text of `--help`.

mod live;
mod staged;

pub use live::{Live, LiveLoad};
pub use staged::{Mix, Placement, Realistic, Streams, Way};

use crate::{api::CALLS_AT_ONCE, stages::Plan};
use anyhow::{Result, ensure};
use clap::{Args, Parser, Subcommand, builder::RangedU64ValueParser};
use reqwest::Url;
use std::{ops::RangeInclusive, path::PathBuf, time::Duration};

const ENVIRONMENT: &str = "\
Secrets come from the environment, or from the file that NAME_FILE names:
  TIDINGS_JWT_SECRET             With --url: signs the users' tokens
  TIDINGS_SERVER_KEY             With --url, for live, neighbours, realistic and mixed --delete-every
  TIDINGS_LOADTEST_TENANTS       With --url, instead: lines that `tidings tenant create` printed
  TIDINGS_LOADTEST_POSTGRES_URL  Without --url: a server on which to create a throwaway database
  TIDINGS_LOADTEST_REDIS_URL     Without --url: the local nodes' Redis

Exit status: 0 clean, 1 the checker found faults, 2 the run could not be made, 3 no faults but errors";

#[derive(Parser)]
#[command(version, about, after_help = ENVIRONMENT, subcommand_value_name = "SCENARIO")]
#[command(subcommand_help_heading = "Scenarios", next_help_heading = "Options of every scenario")]
pub struct Options {
    #[command(subcommand)]
    pub scenario: Scenario,
    /// The nodes to load, separated by commas [default: start a local hub]
    #[arg(long, global = true, value_delimiter = ',', value_parser = node_url)]
    pub url: Vec<Url>,
    /// Nodes of the local hub; more than one needs Postgres
    #[arg(long, global = true, default_value_t = 1, value_parser = within(1..=64))]
    pub nodes: usize,
    /// A round trip, such as 2ms, to put between the local hub and each of Postgres and Redis
    #[arg(long, global = true, value_parser = delay, conflicts_with = "url")]
    pub database_delay: Option<Duration>,
    /// Tenants to spread the users over
    #[arg(long, global = true, default_value_t = 1, value_parser = within(1..=1000))]
    pub tenants: usize,
    /// The program of the local hub [default: the built-in one]
    #[arg(long, global = true, env = "TIDINGS_BIN", value_name = "FILE")]
    pub hub_bin: Option<PathBuf>,
    /// Other local processes whose CPU and memory count, with their children; separated by commas
    #[arg(long, global = true, value_delimiter = ',')]
    pub pid: Vec<u32>,
    /// The size of a message
    #[arg(long, global = true, default_value_t = 120, value_parser = within(16..=65536))]
    pub body_bytes: usize,
    /// Decides the text, and who does what
    #[arg(long, global = true, default_value_t = 1)]
    pub seed: u64,
    /// Write the report as JSON; `-` prints it in place of the table
    #[arg(long, global = true, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write the report as a page with plots
    #[arg(long, global = true, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// A shell command to run between setting up and measuring
    #[arg(long, global = true, value_name = "COMMAND")]
    pub before_measuring: Option<String>,
    /// How long the hub may stay silent before what is missing counts as lost
    #[arg(long, global = true, default_value = "15s", value_parser = positive_span)]
    pub patience: Duration,
    /// How long the run may take beyond its warm-up and duration
    #[arg(long, global = true, default_value = "15m", value_parser = positive_span)]
    pub timeout: Duration,
}

#[derive(Subcommand)]
pub enum Scenario {
    /// Hold quiet sockets, then show that each still delivers
    Idle(Idle),
    /// Direct messages between pairs
    Direct(Traffic),
    /// One large group whose members take turns to write
    Room {
        #[command(flatten)]
        traffic: Traffic,
        /// Members, with those who stay offline [default: the users]
        #[arg(long, value_parser = within(2..=100_000))]
        members: Option<usize>,
    },
    /// A chat day: sends, reads, lists and searches
    Mixed {
        #[command(flatten)]
        traffic: Traffic,
        /// Delete a group this often, such as 200ms, while its members write in it
        #[arg(long, value_parser = positive_span)]
        delete_every: Option<Duration>,
    },
    /// All that people do in a chat, against plain sends on the same nodes
    Realistic(Realistic),
    /// Streamed replies, and what they cost a bystander
    Streams(Streams),
    /// A crowd in one room: messages to viewers, their visits, or joins and reactions among members
    Live(Live),
    /// Pairs that send over REST and receive by long polling
    Polling(Traffic),
    /// Drop every socket, write to the absent users, and resume them all at once
    Storm(Storm),
    /// One user's inbox, unread counts, search and resume over a seeded history
    History(History),
    /// A quiet user's sends and lists, while a neighbour asks for too much in one way after another
    Neighbours(Neighbours),
}

#[derive(Args)]
pub struct Users {
    /// Users online, each with one connection
    #[arg(long = "users", value_name = "USERS", default_value_t = 1000, value_parser = within(2..=1_000_000))]
    pub count: usize,
}

#[derive(Args)]
pub struct Traffic {
    #[command(flatten)]
    pub users: Users,
    /// Open loop: operations a second, whatever the hub does [default: 500, in a room 20]
    #[arg(long, value_parser = within(1..=1_000_000))]
    pub rate: Option<usize>,
    /// Closed loop: keep this many operations under way, to find the most that the hub can do
    #[arg(long, conflicts_with = "rate", value_parser = within(1..=100_000))]
    pub in_flight: Option<usize>,
    /// Load that comes first and is not measured
    #[arg(long, default_value = "2s", value_parser = span)]
    pub warmup: Duration,
    /// How long to measure
    #[arg(long, default_value = "10s", value_parser = positive_span)]
    pub duration: Duration,
}

#[derive(Args)]
pub struct Idle {
    #[command(flatten)]
    pub users: Users,
    /// How long to hold the sockets
    #[arg(long, default_value = "10s", value_parser = positive_span)]
    pub duration: Duration,
    /// Take as many sockets as the nodes have room for, where a refusal would end the run
    #[arg(long)]
    pub fill: bool,
}

#[derive(Args)]
pub struct Storm {
    #[command(flatten)]
    pub users: Users,
    /// Messages that each user misses
    #[arg(long, default_value_t = 1, value_parser = within(0..=10_000))]
    pub missed: usize,
    /// Handshakes under way at a time
    #[arg(long, default_value_t = 1000, value_parser = within(1..=1_000_000))]
    pub at_once: usize,
}

#[derive(Args)]
pub struct History {
    /// The user's conversations
    #[arg(long, default_value_t = 200, value_parser = within(1..=100_000))]
    pub conversations: usize,
    /// Messages in them
    #[arg(long, default_value_t = 10_000, value_parser = within(1..=100_000_000))]
    pub messages: usize,
    /// Measure at each of these totals, which other people's messages make up; separated by commas
    #[arg(long, value_delimiter = ',', value_parser = within(1..=1_000_000_000))]
    pub grow_to: Vec<usize>,
    /// How often to time each call
    #[arg(long, default_value_t = 100, value_parser = within(1..=100_000))]
    pub samples: usize,
}

#[derive(Args)]
pub struct Neighbours {
    /// Messages in the neighbour's conversation
    #[arg(long, default_value_t = 100_000, value_parser = within(100..=100_000_000))]
    pub messages: usize,
    /// Members of the group in which a user is erased
    #[arg(long, default_value_t = 100_000, value_parser = within(2..=100_000))]
    pub members: usize,
    /// Sockets that resume at once
    #[arg(long, default_value_t = 1000, value_parser = within(1..=99_999))]
    pub sockets: usize,
    /// A call of the quiet user that takes longer counts as an error
    #[arg(long, default_value = "1s", value_parser = positive_span)]
    pub within: Duration,
}

impl Scenario {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Idle(_) => "idle",
            Self::Direct(_) => "direct",
            Self::Room { .. } => "room",
            Self::Mixed { .. } => "mixed",
            Self::Realistic(_) => "realistic",
            Self::Streams(_) => "streams",
            Self::Live(_) => "live",
            Self::Polling(_) => "polling",
            Self::Storm(_) => "storm",
            Self::History(_) => "history",
            Self::Neighbours(_) => "neighbours",
        }
    }

    pub fn planned_time(&self) -> Duration {
        match self {
            Self::Idle(idle) => idle.duration,
            Self::Direct(traffic)
            | Self::Room { traffic, .. }
            | Self::Mixed { traffic, .. }
            | Self::Polling(traffic) => traffic.warmup + traffic.duration,
            Self::Realistic(realistic) => realistic.plan().time(),
            Self::Streams(streams) => streams.plan().time(),
            Self::Live(live) => live.planned_time(),
            Self::Storm(_) | Self::History(_) | Self::Neighbours(_) => Duration::ZERO,
        }
    }

    /// A scenario that compares rates must not hold back the calls that it keeps under way.
    pub fn calls_at_once(&self) -> usize {
        let under_way = match self {
            Self::Realistic(realistic) => realistic.traffic.in_flight.unwrap_or(0),
            Self::Streams(streams) => streams.streams,
            _ => 0,
        };
        under_way.max(CALLS_AT_ONCE)
    }

    /// Whether the hub must call endpoints that the harness runs on loopback.
    pub fn has_endpoints(&self) -> bool {
        matches!(self, Self::Realistic(realistic) if realistic.push || realistic.webhook)
    }
}

impl Options {
    /// Returns how long the whole run may take: the scenario's planned time, and `--timeout` on top.
    pub fn time_limit(&self) -> Duration {
        self.timeout + self.scenario.planned_time()
    }

    /// Refuses what the parser cannot, such as options that contradict each other.
    pub fn validate(&self) -> Result<()> {
        ensure!(self.url.is_empty() || self.nodes == 1, "--nodes is for a local hub; list your own nodes in --url");
        ensure!(self.url.is_empty() || !self.scenario.has_endpoints(), "--push and --webhook are for a local hub");
        match &self.scenario {
            Scenario::Realistic(realistic) => ensure_distinct("--mix", &realistic.plan())?,
            Scenario::Streams(streams) => ensure_distinct("--placement", &streams.plan())?,
            Scenario::Live(live) => live.validate()?,
            _ => {}
        }
        for &pid in &self.pid {
            ensure!(crate::procfs::name(pid).is_some(), "--pid {pid}: /proc has no such process");
        }
        // Found now, a wrong path does not cost the results of a long run.
        for file in self.json.iter().chain(&self.html) {
            let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty());
            ensure!(folder.is_none_or(|it| it.is_dir()), "cannot write {}: no such folder", file.display());
        }
        Ok(())
    }
}

fn ensure_distinct(option: &str, plan: &Plan) -> Result<()> {
    for (index, name) in plan.names.iter().enumerate() {
        ensure!(!plan.names[..index].contains(name), "{option} names {name} twice; use --rounds to repeat it");
    }
    Ok(())
}

fn within(range: RangeInclusive<u64>) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(range)
}

fn span(text: &str) -> Result<Duration> {
    let span = humantime::parse_duration(text)?;
    ensure!(span <= Duration::from_hours(7 * 24), "must be 7 days at most");
    Ok(span)
}

fn positive_span(text: &str) -> Result<Duration> {
    let span = span(text)?;
    ensure!(!span.is_zero(), "must be above 0");
    Ok(span)
}

fn delay(text: &str) -> Result<Duration> {
    let span = positive_span(text)?;
    ensure!(span <= Duration::from_millis(100), "must be 100ms at most");
    Ok(span)
}

fn node_url(text: &str) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| anyhow::anyhow!("must look like http://host:port or https://host"))?;
    ensure!(url.username().is_empty() && url.password().is_none(), "must hold no credentials");
    Ok(url)
}
