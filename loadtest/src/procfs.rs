//! Reads the CPU time and memory of processes from Linux's /proc, so that a run can report what the servers used. On
//! other systems, every figure is 0.

use std::{fs, ops::Range};

/// /proc counts CPU time in ticks of USER_HZ, which is 100.
const TICK_SECONDS: f64 = 0.01;

/// The index of the parent's id in what [`stat`] returns.
const PARENT_FIELD: usize = 1;
/// The indexes of `utime`, `stime`, `cutime` and `cstime` in what [`stat`] returns.
const CPU_FIELDS: Range<usize> = 11..15;

/// Returns the fields of /proc/PID/stat from the third (the state) on.
fn stat(pid: u32) -> Option<Vec<u64>> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let (_, rest) = stat.rsplit_once(") ")?;
    Some(rest.split(' ').map(|field| field.parse().unwrap_or(0)).collect())
}

pub fn name(pid: u32) -> Option<String> {
    Some(fs::read_to_string(format!("/proc/{pid}/comm")).ok()?.trim().to_owned())
}

/// Returns for each root its own id and those of all its descendants.
pub fn trees(roots: &[u32]) -> Vec<Vec<u32>> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let parents: Vec<(u32, u32)> = pids.filter_map(|pid| Some((pid, *stat(pid)?.get(PARENT_FIELD)? as u32))).collect();
    let tree = |&root| {
        let mut found = vec![root];
        let mut next = 0;
        while let Some(&current) = found.get(next) {
            found.extend(parents.iter().filter(|(_, parent)| *parent == current).map(|(pid, _)| pid));
            next += 1;
        }
        found
    };
    roots.iter().map(tree).collect()
}

/// Returns the processes' user and system time, including that of children which have ended.
pub fn cpu_seconds(pids: &[u32]) -> f64 {
    let ticks = pids.iter().filter_map(|&pid| Some(stat(pid)?.get(CPU_FIELDS)?.iter().sum::<u64>()));
    ticks.sum::<u64>() as f64 * TICK_SECONDS
}

/// Returns the processes' proportional set size, in which shared pages count once.
pub fn memory_kib(pids: &[u32]) -> f64 {
    let field = |pid: u32, file: &str, name: &str| -> Option<u64> {
        let text = fs::read_to_string(format!("/proc/{pid}/{file}")).ok()?;
        text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
    };
    // Of another user's process, only the resident size can be read.
    let sizes =
        pids.iter().filter_map(|&pid| field(pid, "smaps_rollup", "Pss:").or_else(|| field(pid, "status", "VmRSS:")));
    sizes.sum::<u64>() as f64
}

/// Returns how long all cores together were busy or stolen, whoever used them.
pub fn machine_busy_seconds() -> f64 {
    const IDLE_AND_IOWAIT: [usize; 2] = [3, 4];
    let stat = fs::read_to_string("/proc/stat").unwrap_or_default();
    let columns = stat.split_whitespace().skip(1).take(8).enumerate();
    let busy = columns.filter(|(column, _)| !IDLE_AND_IOWAIT.contains(column));
    busy.filter_map(|(_, ticks)| ticks.parse::<f64>().ok()).sum::<f64>() * TICK_SECONDS
}
