//! Numbers that must arrive once each and in order, such as a conversation's `seq`s or a message's versions.

use crate::tally::Faults;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arrival {
    InOrder,
    /// After a higher number.
    Late,
    Again,
}

impl Arrival {
    pub fn count_in(self, faults: &mut Faults) {
        match self {
            Self::InOrder => {}
            Self::Late => faults.reordered += 1,
            Self::Again => faults.repeated += 1,
        }
    }
}

#[derive(Clone, Default)]
pub struct Sequence {
    /// The highest number that arrived.
    pub newest: u64,
    skipped: BTreeSet<u64>,
}

impl Sequence {
    pub fn after(newest: u64) -> Self {
        Self { newest, skipped: BTreeSet::new() }
    }

    pub fn arrive(&mut self, number: u64) -> Arrival {
        if number > self.newest {
            self.skipped.extend(self.newest + 1..number);
            self.newest = number;
            Arrival::InOrder
        } else if self.skipped.remove(&number) {
            Arrival::Late
        } else {
            Arrival::Again
        }
    }

    /// How many numbers up to `last` have not arrived.
    pub fn missing(&self, last: u64) -> u64 {
        self.skipped.len() as u64 + last.saturating_sub(self.newest)
    }
}
