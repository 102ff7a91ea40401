//! The types whose JSON is stored: the log's events and an export's records.
//!
//! Every later release must read what an earlier one wrote, so their fields may be added to, but never renamed,
//! removed or given another meaning.

pub(super) mod event;
pub mod record;
