//! Defines the piece of an import that one transaction writes.

use crate::{
    model::{
        ProjectId, Timestamp,
        state::{Changes, State},
    },
    store::{DayCounts, ImportExtras},
};
use uuid::Uuid;

/// The rows that a stretch of the file's sorted lines turn into. Most are in the form that ordinary commands produce,
/// so the store saves them with the same code.
#[derive(Default)]
pub struct Chunk {
    /// The contents of the rows.
    pub state: State,
    /// Says which rows of `state` are to be saved.
    pub changes: Changes,
    /// The rows for which `state` has no place.
    pub extras: ImportExtras,
    /// The latest time at which one of its conversations, memberships or messages began.
    pub latest_time: Timestamp,
    /// Keys that must be unique in the whole file, each with the number of its line.
    pub unique_keys: Vec<(Uuid, i64)>,
    /// Ids of conversations, messages and attachments that the database must not have yet, each with its line.
    pub new_ids: Vec<(Uuid, i64)>,
    /// Ids of projects that the database must not have yet, each with its line.
    pub new_project_ids: Vec<(ProjectId, i64)>,
    /// The size of the JSON that it was made from.
    pub json_bytes: usize,
}

impl Chunk {
    /// Counts the chunk's messages by the day they were sent, for the tenant's statistics.
    pub fn message_days(&self) -> DayCounts {
        let mut days = DayCounts::new();
        for &(id, _) in &self.changes.new_messages {
            if let Some(message) = self.state.message(id) {
                *days.entry(message.created_at.day()).or_default() += 1;
            }
        }
        days
    }
}
