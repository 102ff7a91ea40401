//! What was measured of the processes.

use serde::Serialize;
use std::cell::RefCell;

pub struct Meter {
    pub pids: Vec<u32>,
    pub processes: RefCell<Vec<Process>>,
    pub timeline: RefCell<Vec<Sample>>,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Process {
    pub name: String,
    /// Of one core, over the measured window.
    pub cpu_percent: f64,
    pub memory_mib: f64,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Sample {
    pub seconds: f64,
    pub measured: bool,
    pub messages_per_second: f64,
    pub deliveries_per_second: f64,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    /// In the order of the report's processes.
    pub cpu_percent: Vec<f64>,
    pub memory_mib: Vec<f64>,
}

impl Meter {
    pub fn new(pids: Vec<u32>) -> Self {
        Self { pids, processes: RefCell::default(), timeline: RefCell::default() }
    }
}
