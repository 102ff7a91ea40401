//! Everything that a run counts and times, from which its report is made. It keeps faults, which are broken promises of
//! the hub, apart from errors, which a hub under stress is allowed.

use hdrhistogram::Histogram;
use serde::Serialize;
use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

/// The report names at most this many different errors, and counts the rest as "other".
const KINDS_OF_ERROR: usize = 20;

/// Counts the hub's broken promises. Any of them fails the run.
#[derive(Default, Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Faults {
    pub lost: u64,
    pub repeated: u64,
    pub reordered: u64,
    pub wrong_unread: u64,
    /// Counts changed or misrouted messages, refused resumes, pages of the wrong length, and wrong counts in a room.
    pub wrong_content: u64,
}

impl Faults {
    pub fn named(self) -> [(&'static str, u64); 5] {
        [
            ("lost", self.lost),
            ("repeated", self.repeated),
            ("reordered", self.reordered),
            ("wrong unread counts", self.wrong_unread),
            ("wrong content", self.wrong_content),
        ]
    }
}

/// Counts the work that was done, over the whole run.
#[derive(Default, Clone, Copy)]
pub struct Counts {
    /// Acknowledged sends.
    pub messages: u64,
    /// Messages that reached someone other than their sender.
    pub deliveries: u64,
    /// Answered calls of the load, other than sends and pieces.
    pub calls: u64,
    /// Acknowledged pieces of streams.
    pub pieces: u64,
}

impl Counts {
    pub fn operations(self) -> u64 {
        self.messages + self.calls
    }
}

/// The times of one kind of operation in one stage.
pub struct Timing {
    pub name: String,
    stage: Option<&'static str>,
    pub micros: Histogram<u64>,
}

impl Timing {
    pub fn title(&self) -> String {
        self.stage.map_or_else(|| self.name.clone(), |stage| format!("{stage}: {}", self.name))
    }
}

pub struct Tally {
    pub counts: Counts,
    pub faults: Faults,
    /// Counts by their text the things that the hub may do under stress, such as refuse a request or close a socket.
    pub errors: BTreeMap<String, u64>,
    /// Holds a histogram for each kind of operation and stage, in the order of first use.
    pub latencies: Vec<Timing>,
    /// The stage that is running, in a scenario that compares several.
    pub stage: Option<&'static str>,
    /// Holds the microseconds of all that was timed since the timeline's last sample.
    pub recent: Histogram<u64>,
    /// Operations that are due from this moment on are timed. While it is `None`, none is.
    pub measuring_since: Option<Instant>,
}

fn histogram() -> Histogram<u64> {
    const HOUR_MICROS: u64 = 3_600_000_000;
    const SIGNIFICANT_DIGITS: u8 = 3;
    Histogram::new_with_max(HOUR_MICROS, SIGNIFICANT_DIGITS).expect("the bounds are valid")
}

impl Tally {
    pub fn new() -> Self {
        Self {
            counts: Counts::default(),
            faults: Faults::default(),
            errors: BTreeMap::new(),
            latencies: Vec::new(),
            stage: None,
            recent: histogram(),
            measuring_since: None,
        }
    }

    /// Returns whether an operation that was due then comes after the set-up and the warm-up.
    pub fn is_measured(&self, due: Instant) -> bool {
        self.measuring_since.is_some_and(|since| due >= since)
    }

    /// Records the time since an operation was due, unless it belongs to the set-up or the warm-up.
    pub fn time(&mut self, name: &str, due: Instant) {
        if self.is_measured(due) {
            self.time_always(name, due);
        }
    }

    /// Records the time since an operation was due, even outside the measured window.
    pub fn time_always(&mut self, name: &str, due: Instant) {
        self.record(name, due.elapsed());
    }

    /// Records how long an operation took.
    pub fn record(&mut self, name: &str, elapsed: Duration) {
        let micros = elapsed.as_micros() as u64;
        let known = self.latencies.iter().position(|timing| timing.name == name && timing.stage == self.stage);
        let index = known.unwrap_or_else(|| {
            self.latencies.push(Timing { name: name.into(), stage: self.stage, micros: histogram() });
            self.latencies.len() - 1
        });
        self.latencies[index].micros.saturating_record(micros);
        self.recent.saturating_record(micros);
    }

    pub fn median_ms(&self, name: &str, stage: &str) -> Option<f64> {
        let timing = self.latencies.iter().find(|timing| timing.name == name && timing.stage == Some(stage))?;
        Some(timing.micros.value_at_quantile(0.5) as f64 / 1e3)
    }

    /// Records how a call of the load ended.
    pub fn call(&mut self, name: &str, due: Instant, outcome: anyhow::Result<()>) {
        match outcome {
            Ok(()) => {
                self.counts.calls += 1;
                self.time(name, due);
            }
            Err(error) => self.failure(name, &error),
        }
    }

    pub fn error(&mut self, what: &str) {
        let has_room = self.errors.len() < KINDS_OF_ERROR || self.errors.contains_key(what);
        let kind = if has_room { what } else { "other" };
        *self.errors.entry(kind.into()).or_default() += 1;
    }

    /// Counts an error under its root cause alone. That holds no URL, so like errors add up.
    pub fn failure(&mut self, what: &str, error: &anyhow::Error) {
        self.error(&format!("{what}: {}", error.root_cause()));
    }
}
