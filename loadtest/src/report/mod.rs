//! The result of a run, which is published as text, as JSON and as an HTML page. It also decides the exit code.

mod html;
mod plot;
mod table;

use crate::{
    meter::{Process, Sample},
    options::Options,
    run::{Figure, Run},
    tally::Faults,
};
use anyhow::{Context, Result};
use hdrhistogram::Histogram;
use serde::{Serialize, Serializer};
use std::{collections::BTreeMap, io::Write, path::Path, process::ExitCode};

/// All that a run found. Its fields are the keys of the JSON report.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    scenario: &'static str,
    target: String,
    nodes: usize,
    tenants: usize,
    user_prefix: String,
    #[serde(serialize_with = "by_key")]
    figures: Vec<Figure>,
    #[serde(serialize_with = "by_name")]
    latencies: Vec<Latency>,
    processes: Vec<Process>,
    /// This count and the next cover the whole run, including the set-up and the warm-up.
    checked_messages: u64,
    checked_deliveries: u64,
    faults: Faults,
    errors: BTreeMap<String, u64>,
    timeline: Vec<Sample>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Latency {
    #[serde(skip)]
    name: String,
    count: u64,
    p50_ms: f64,
    p90_ms: f64,
    p99_ms: f64,
    p999_ms: f64,
    max_ms: f64,
    /// The points to plot: the number of nines in a percentile (2 for 99%), and the milliseconds at that percentile.
    #[serde(skip)]
    curve: Vec<(f64, f64)>,
}

impl Latency {
    fn new(name: &str, micros: &Histogram<u64>) -> Self {
        let at = |quantile| micros.value_at_quantile(quantile) as f64 / 1e3;
        let nines = (0..=80).map(|step| f64::from(step) / 20.0);
        Self {
            name: name.into(),
            count: micros.len(),
            p50_ms: at(0.5),
            p90_ms: at(0.9),
            p99_ms: at(0.99),
            p999_ms: at(0.999),
            max_ms: at(1.0),
            curve: nines.map(|nines| (nines, at(1.0 - 0.1_f64.powf(nines)))).collect(),
        }
    }
}

impl Report {
    pub fn new(run: &Run) -> Self {
        let tally = run.tally();
        Self {
            scenario: run.options.scenario.name(),
            target: run.target.description.clone(),
            nodes: run.target.nodes.len(),
            tenants: run.target.tenants.len(),
            user_prefix: run.user_prefix.clone(),
            figures: run.figures.take(),
            latencies: tally.latencies.iter().map(|timing| Latency::new(&timing.title(), &timing.micros)).collect(),
            processes: run.meter.processes.take(),
            checked_messages: tally.counts.messages,
            checked_deliveries: tally.counts.deliveries,
            faults: tally.faults,
            errors: tally.errors.clone(),
            timeline: run.meter.timeline.take(),
        }
    }

    /// Returns the exit code, and the verdict that is printed with it.
    fn outcome(&self) -> (u8, &'static str) {
        if self.faults.named().iter().any(|(_, count)| *count > 0) {
            (1, "FAILED: the checker found faults")
        } else if !self.errors.is_empty() {
            (3, "No faults, but there were errors")
        } else {
            (0, "Passed: no faults and no errors")
        }
    }

    pub fn exit_code(&self) -> ExitCode {
        self.outcome().0.into()
    }

    fn title(&self) -> String {
        let plural = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let nodes = plural(self.nodes, "node");
        let tenants = plural(self.tenants, "tenant");
        format!("{} against {} ({nodes}, {tenants})", self.scenario, self.target)
    }

    /// Prints the report, and writes the files that the options ask for.
    pub fn publish(&self, options: &Options) -> Result<()> {
        let write =
            |file: &Path, text| std::fs::write(file, text).with_context(|| format!("cannot write {}", file.display()));
        let json = serde_json::to_string_pretty(self)? + "\n";
        let prints_json = options.json.as_deref() == Some(Path::new("-"));
        let printed = if prints_json { json.clone() } else { table::text(self) };
        // A reader that has gone away is no reason to skip the files.
        _ = std::io::stdout().write_all(printed.as_bytes());

        if let Some(file) = options.json.as_deref().filter(|_| !prints_json) {
            write(file, json)?;
        }
        if let Some(file) = &options.html {
            write(file, html::page(self)?)?;
        }
        Ok(())
    }
}

fn by_key<S: Serializer>(figures: &[Figure], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(figures.iter().map(|figure| (&figure.key, figure.value)))
}

fn by_name<S: Serializer>(latencies: &[Latency], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(latencies.iter().map(|latency| (&latency.name, latency)))
}
