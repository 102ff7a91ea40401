//! Moves a tenant's data out to a file, and in from one, for the commands `tidings export` and `tidings import`.
//!
//! The file is in JSON Lines, with one [`Record`] on each line. `docs/export-format.md` describes it.

mod export;
mod import;

pub use self::{
    export::export,
    import::{Imported, import},
};

use crate::model::stored::record::Record;
use std::{collections::BTreeMap, fmt};

/// Receives reports of how far an export or import has come, in order to show them.
pub trait ProgressReporter: Sync {
    /// Starts a step that has `total` units of work.
    fn begin(&self, step: &'static str, total: u64);
    /// Adds `done` units to the current step.
    fn advance(&self, done: u64);
}

/// Counts the records of each main kind, for the summary that a command prints at its end.
#[derive(Default)]
pub struct RecordCounts(BTreeMap<&'static str, u64>);

impl RecordCounts {
    fn count(&mut self, record: &Record) {
        let name = match record {
            Record::User(_) => "users",
            Record::Block(_) => "blocks",
            Record::Project(_) => "projects",
            Record::Conversation(_) => "conversations",
            Record::Member(_) => "members",
            Record::Message(_) => "messages",
            Record::Reaction(_) => "reactions",
            Record::Report(_) => "reports",
            Record::Device(_) => "devices",
            _ => return,
        };
        *self.0.entry(name).or_default() += 1;
    }
}

impl fmt::Display for RecordCounts {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if self.0.is_empty() {
            return formatter.write_str("no data");
        }
        let parts: Vec<_> = self.0.iter().map(|(name, count)| format!("{name}: {count}")).collect();
        formatter.write_str(&parts.join(", "))
    }
}
