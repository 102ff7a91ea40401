//! Everything that a run counts and times.

use hdrhistogram::Histogram;
use serde::Serialize;
use std::{collections::BTreeMap, time::Instant};

const KINDS_OF_ERROR: usize = 20;

/// Broken promises. Any of them fails the run.
#[derive(Default, Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Faults {
    pub lost: u64,
    pub repeated: u64,
    pub reordered: u64,
    pub wrong_unread: u64,
    /// A changed or misrouted message, a refused resume, or a page that holds the wrong number of items.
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

#[derive(Default, Clone, Copy)]
pub struct Counts {
    /// Acknowledged sends.
    pub messages: u64,
    /// Messages that reached someone other than their sender.
    pub deliveries: u64,
    /// Answered REST calls of the load, other than sends.
    pub calls: u64,
}

pub struct Tally {
    pub counts: Counts,
    pub faults: Faults,
    /// What the hub may do under stress: refuse a request, or close a socket.
    pub errors: BTreeMap<String, u64>,
    /// In microseconds, in the order of first use.
    pub latencies: Vec<(String, Histogram<u64>)>,
    /// All that was timed since the last sample.
    pub recent: Histogram<u64>,
    /// Operations due from then on are timed.
    pub measuring_since: Option<Instant>,
}

fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(3_600_000_000, 3).expect("the bounds are valid")
}

impl Tally {
    pub fn new() -> Self {
        Self {
            counts: Counts::default(),
            faults: Faults::default(),
            errors: BTreeMap::new(),
            latencies: Vec::new(),
            recent: histogram(),
            measuring_since: None,
        }
    }

    /// Books the time since an operation was due, unless it belongs to the set-up or the warm-up.
    pub fn time(&mut self, name: &str, due: Instant) {
        if self.measuring_since.is_some_and(|since| due >= since) {
            self.time_always(name, due);
        }
    }

    pub fn time_always(&mut self, name: &str, due: Instant) {
        let micros = due.elapsed().as_micros() as u64;
        let index = self.latencies.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            self.latencies.push((name.into(), histogram()));
            self.latencies.len() - 1
        });
        self.latencies[index].1.saturating_record(micros);
        self.recent.saturating_record(micros);
    }

    pub fn error(&mut self, what: &str) {
        let has_room = self.errors.len() < KINDS_OF_ERROR || self.errors.contains_key(what);
        *self.errors.entry(if has_room { what } else { "other" }.into()).or_default() += 1;
    }

    /// Names the root cause alone, which holds no URL, so that like errors add up.
    pub fn failure(&mut self, what: &str, error: &anyhow::Error) {
        self.error(&format!("{what}: {}", error.root_cause()));
    }
}
