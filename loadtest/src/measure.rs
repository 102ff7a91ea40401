//! Measures throughput, CPU and memory, both over a scenario's measured window and second by second for the timeline.
//! Every rate is the difference between two readings, divided by the time between them.

use crate::{
    meter::{Process, Sample},
    procfs,
    run::Run,
    tally::Counts,
};
use std::{
    rc::Rc,
    time::{Duration, Instant},
};

/// A long run is sampled less often than every second, to keep to about this many samples.
const SAMPLES: u32 = 1200;

/// The counters at one moment. Each list holds the watched processes, and last the harness itself.
pub struct Reading {
    pub at: Instant,
    pub counts: Counts,
    cpu_seconds: Vec<f64>,
    memory_kib: Vec<f64>,
}

impl Reading {
    /// Reads /proc on another thread, where it delays no client.
    pub async fn take(run: &Run) -> Self {
        let pids = run.meter.pids.clone();
        let at = Instant::now();
        let counts = run.tally().counts;
        let read = move || {
            let mut trees = procfs::trees(&pids);
            trees.push(vec![std::process::id()]);
            let cpu = trees.iter().map(|tree| procfs::cpu_seconds(tree)).collect();
            let memory = trees.iter().map(|tree| procfs::memory_kib(tree)).collect();
            (cpu, memory)
        };
        let (cpu_seconds, memory_kib) = tokio::task::spawn_blocking(read).await.unwrap_or_default();
        Self { at, counts, cpu_seconds, memory_kib }
    }

    /// Sums the values of all processes but the harness. Returns NaN if none is watched, so that the report drops every
    /// figure that is derived from the sum.
    fn of_servers(values: &[f64]) -> f64 {
        let servers = values.split_last().map(|(_harness, servers)| servers.iter().sum());
        servers.filter(|&sum| sum > 0.0).unwrap_or(f64::NAN)
    }

    pub fn server_memory_kib(&self) -> f64 {
        Self::of_servers(&self.memory_kib)
    }

    pub fn server_cpu_seconds(&self) -> f64 {
        Self::of_servers(&self.cpu_seconds)
    }

    /// Returns how much a value grew each second, from `then` at the reading `start` to `now` at this one.
    fn since(&self, start: &Self, now: f64, then: f64) -> f64 {
        (now - then) / (self.at - start.at).as_secs_f64()
    }

    fn rate(&self, start: &Self, count: fn(Counts) -> u64) -> f64 {
        self.since(start, count(self.counts) as f64, count(start.counts) as f64)
    }

    fn cpu_percent(&self, start: &Self) -> Vec<f64> {
        let pairs = self.cpu_seconds.iter().zip(&start.cpu_seconds);
        pairs.map(|(&now, &then)| 100.0 * self.since(start, now, then).max(0.0)).collect()
    }

    fn memory_mib(&self) -> Vec<f64> {
        self.memory_kib.iter().map(|kib| kib / 1024.0).collect()
    }
}

/// Makes `work` the measured window. Timing goes on afterwards, for the operations that end late.
pub async fn measure<T>(run: &Run, work: impl Future<Output = T>) -> T {
    run.tally().measuring_since = Some(Instant::now());
    let start = Reading::take(run).await;
    let outcome = work.await;
    let end = Reading::take(run).await;

    // One percent of a core is 10,000 µs of CPU time each second.
    let micros_a_second = Reading::of_servers(&end.cpu_percent(&start)) * 1e4;
    let messages = end.rate(&start, |counts| counts.messages);
    let deliveries = end.rate(&start, |counts| counts.deliveries);
    let calls = end.rate(&start, |counts| counts.calls);
    if messages > 0.0 {
        run.figure("messagesPerSecond", "messages a second", messages);
        run.figure("deliveriesPerSecond", "deliveries a second", deliveries);
        if calls > 0.0 {
            run.figure("callsPerSecond", "other calls a second", calls);
        } else {
            run.figure("cpuMicrosPerMessage", "CPU per message, µs", micros_a_second / messages);
            run.figure("cpuMicrosPerDelivery", "CPU per delivery, µs", micros_a_second / deliveries);
        }
    }
    record_processes(run, &start, &end);
    outcome
}

/// Stores for the report what each process used between two readings.
pub fn record_processes(run: &Run, start: &Reading, end: &Reading) {
    let name = |(index, &pid): (usize, &u32)| match run.target.pids.get(index) {
        Some(_) => format!("node {}", index + 1),
        None => format!("{} {pid}", procfs::name(pid).unwrap_or_default()),
    };
    let names = run.meter.pids.iter().enumerate().map(name).chain(["harness".into()]);
    let processes = names.zip(end.cpu_percent(start)).zip(end.memory_mib()).filter(|_| cfg!(target_os = "linux"));
    let processes = processes.map(|((name, cpu_percent), memory_mib)| Process { name, cpu_percent, memory_mib });
    run.meter.processes.replace(processes.collect());
}

/// Adds samples to the timeline until its task is aborted.
pub async fn sample(run: Rc<Run>) {
    let period = (run.options.scenario.planned_time() / SAMPLES).max(Duration::from_secs(1));
    let mut last = Reading::take(&run).await;
    let began = last.at;
    loop {
        tokio::time::sleep(period).await;
        let now = Reading::take(&run).await;
        let mut tally = run.tally();
        let millis =
            |quantile| (!tally.recent.is_empty()).then(|| tally.recent.value_at_quantile(quantile) as f64 / 1e3);
        run.meter.timeline.borrow_mut().push(Sample {
            seconds: (now.at - began).as_secs_f64(),
            measured: tally.measuring_since.is_some(),
            messages_per_second: now.rate(&last, |counts| counts.messages),
            deliveries_per_second: now.rate(&last, |counts| counts.deliveries),
            p50_ms: millis(0.5),
            p99_ms: millis(0.99),
            cpu_percent: now.cpu_percent(&last),
            memory_mib: now.memory_mib(),
        });
        tally.recent.reset();
        last = now;
    }
}
