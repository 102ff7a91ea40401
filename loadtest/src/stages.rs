//! Compares several loads, called stages, by running them in turn on the same nodes and users. It reports each stage's
//! figures both as they are and as a multiple of the first stage's.

use crate::{
    crowd::Crowd,
    measure::{Reading, record_processes},
    pace,
    run::Run,
};
use anyhow::Result;
use std::{
    convert::Infallible,
    time::{Duration, Instant},
};

/// The stages to run, and how long each warms up and is measured.
pub struct Plan {
    pub names: Vec<&'static str>,
    /// How often all stages are run. More rounds even out a machine whose speed drifts.
    pub rounds: usize,
    pub warmup: Duration,
    pub duration: Duration,
}

impl Plan {
    pub fn time(&self) -> Duration {
        (self.warmup + self.duration) * (self.rounds * self.names.len()) as u32
    }
}

/// The sums over a stage's measured windows.
#[derive(Clone, Default)]
struct Totals {
    seconds: f64,
    operations: f64,
    pieces: f64,
    cpu_seconds: f64,
}

/// The key and the label of each figure that [`Totals::figures`] returns.
const FIGURES: [(&str, &str); 5] = [
    ("sendP50Ms", "a send's median, ms"),
    ("operationsPerSecond", "operations a second"),
    ("pieceP50Ms", "a piece's median, ms"),
    ("piecesPerSecond", "pieces a second"),
    ("cpuMicrosPerOperation", "CPU per operation or piece, µs"),
];

/// Runs the plan and reports its figures. `load` gets the index of a stage, and its future is dropped when that stage's
/// time is up.
pub async fn compare(crowd: &Crowd, plan: &Plan, mut load: impl AsyncFnMut(usize) -> Infallible) -> Result<()> {
    let run = &crowd.run;
    run.before_measuring().await?;
    let mut totals = vec![Totals::default(); plan.names.len()];
    let start = Reading::take(run).await;
    for _ in 0..plan.rounds {
        for (index, &name) in plan.names.iter().enumerate() {
            run.tally().stage = Some(name);
            let clock = async {
                run.pass(format!("warming up: {name}"), plan.warmup).await;
                run.tally().measuring_since = Some(Instant::now());
                let start = Reading::take(run).await;
                run.pass(format!("measuring: {name}"), plan.duration).await;
                totals[index].add(&start, &Reading::take(run).await);
            };
            pace::during(clock, load(index)).await;
            // What ends late belongs to this stage, and must not slow the next.
            crowd.wait_until(|| crowd.under_way() == 0).await;
            run.tally().measuring_since = None;
        }
    }
    run.tally().stage = None;
    record_processes(run, &start, &Reading::take(run).await);
    report(run, &plan.names, &totals);
    Ok(())
}

fn report(run: &Run, names: &[&str], totals: &[Totals]) {
    let stages: Vec<_> = names.iter().zip(totals).map(|(name, totals)| totals.figures(run, name)).collect();
    for (figure, (key, label)) in FIGURES.iter().enumerate() {
        for (index, name) in names.iter().enumerate() {
            let Some(value) = stages[index][figure] else { continue };
            run.figure(format!("{name}.{key}"), format!("{label}: {name}"), value);
            if let Some(base) = stages[0][figure].filter(|_| index > 0) {
                run.figure(format!("{name}.{key}.ratio"), format!("  as a multiple of {}", names[0]), value / base);
            }
        }
    }
}

impl Totals {
    fn add(&mut self, start: &Reading, end: &Reading) {
        self.seconds += (end.at - start.at).as_secs_f64();
        self.operations += (end.counts.operations() - start.counts.operations()) as f64;
        self.pieces += (end.counts.pieces - start.counts.pieces) as f64;
        self.cpu_seconds += end.server_cpu_seconds() - start.server_cpu_seconds();
    }

    fn figures(&self, run: &Run, stage: &str) -> [Option<f64>; FIGURES.len()] {
        let tally = run.tally();
        let rate = |count: f64| (count > 0.0).then(|| count / self.seconds);
        [
            tally.median_ms("ack", stage),
            rate(self.operations),
            tally.median_ms("piece", stage),
            rate(self.pieces),
            Some(1e6 * self.cpu_seconds / (self.operations + self.pieces)),
        ]
    }
}
