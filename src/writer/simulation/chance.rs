//! The simulation's one source of randomness, and the kinds of fault that a run may include.

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use std::{ops::Range, time::Duration};

#[derive(Clone, Copy, Default)]
pub struct Faults {
    /// Redis delays, drops and repeats messages, and nodes freeze briefly. No command may fail for that.
    pub of_redis: bool,
    /// Commits lose their answers, and nodes freeze for long, stop and are killed.
    pub of_nodes: bool,
    /// The nodes' clocks differ by a fraction of a second.
    pub of_clocks: bool,
    /// The tenant's clock is far ahead of every node's.
    pub of_the_tenants_clock: bool,
    /// Redis carries nothing, so every node writes for itself.
    pub has_no_redis: bool,
}

impl Faults {
    pub fn of_seed(seed: u64) -> Self {
        Self {
            of_redis: !seed.is_multiple_of(8),
            of_nodes: seed % 2 == 1,
            of_clocks: seed % 3 == 2,
            of_the_tenants_clock: seed % 5 == 1,
            has_no_redis: seed % 7 == 4,
        }
    }
}

pub struct Chance {
    pub faults: Faults,
    random: Mutex<StdRng>,
}

impl Chance {
    pub fn new(seed: u64, faults: Faults) -> Self {
        Self { faults, random: Mutex::new(StdRng::seed_from_u64(seed)) }
    }

    pub fn pick(&self, range: Range<usize>) -> usize {
        self.random.lock().random_range(range)
    }

    pub fn one_in(&self, times: usize) -> bool {
        self.pick(0..times) == 0
    }

    pub fn milliseconds(&self, range: Range<usize>) -> Duration {
        Duration::from_millis(self.pick(range) as u64)
    }
}
