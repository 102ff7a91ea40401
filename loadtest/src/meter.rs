//! Holds the CPU and memory figures of a run, and its timeline. The `measure` module fills them, and the report shows
//! them.

use serde::Serialize;
use std::cell::RefCell;

pub struct Meter {
    /// The processes to watch: the nodes of a local hub, and then those named with `--pid`.
    pub pids: Vec<u32>,
    pub processes: RefCell<Vec<Process>>,
    pub timeline: RefCell<Vec<Sample>>,
}

/// What one process used, together with its descendants.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Process {
    pub name: String,
    /// The share of one core that it used over the measured window.
    pub cpu_percent: f64,
    pub memory_mib: f64,
}

/// One point of the timeline. Its rates and latencies cover the time since the previous sample.
#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Sample {
    /// The time since the run began.
    pub seconds: f64,
    /// Whether operations were being timed, as they are not in the set-up and the warm-up.
    pub measured: bool,
    pub messages_per_second: f64,
    pub deliveries_per_second: f64,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    /// This list and the next are in the order of the report's processes.
    pub cpu_percent: Vec<f64>,
    pub memory_mib: Vec<f64>,
}

impl Meter {
    pub fn new(pids: Vec<u32>) -> Self {
        Self { pids, processes: RefCell::default(), timeline: RefCell::default() }
    }
}
