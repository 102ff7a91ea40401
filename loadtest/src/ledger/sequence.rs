//! Checks numbers that must arrive once each and in order, such as those of a conversation's messages, or the versions
//! of one message.

use crate::tally::Faults;
use std::collections::BTreeSet;

/// How a number arrived, in relation to those before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arrival {
    /// It is the highest so far, although it may have skipped some.
    InOrder,
    /// It came after a higher number.
    Late,
    /// It had arrived before.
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

/// The numbers that have arrived: all up to `newest`, except those in `skipped`.
#[derive(Clone, Default)]
pub struct Sequence {
    /// The highest number that arrived.
    pub newest: u64,
    skipped: BTreeSet<u64>,
}

impl Sequence {
    /// Returns a sequence in which every number up to `newest` counts as arrived.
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

    /// Returns how many numbers up to `last` have not arrived.
    pub fn missing(&self, last: u64) -> u64 {
        self.skipped.len() as u64 + last.saturating_sub(self.newest)
    }
}
