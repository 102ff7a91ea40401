//! Moving a tenant in and out as JSON Lines.

mod export;
mod import;

pub use self::{
    export::export,
    import::{Imported, import},
};

use crate::model::stored::record::Record;
use std::{collections::BTreeMap, fmt};

/// Told how far a long command has come.
pub trait Progress: Sync {
    fn begin(&self, step: &'static str, total: u64);
    fn advance(&self, done: u64);
}

/// How many records there were of each kind.
#[derive(Default)]
pub struct Census(BTreeMap<&'static str, u64>);

impl Census {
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

impl fmt::Display for Census {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let parts: Vec<_> = self.0.iter().map(|(name, count)| format!("{name}: {count}")).collect();
        formatter.write_str(&if parts.is_empty() { "no data".into() } else { parts.join(", ") })
    }
}
