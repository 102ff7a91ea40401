use crate::{
    model::{
        ProjectId, Timestamp,
        state::{Changes, State},
    },
    store::{DayCounts, Sundries},
};
use uuid::Uuid;

/// What one transaction writes.
#[derive(Default)]
pub struct Chunk {
    pub state: State,
    pub changes: Changes,
    pub sundries: Sundries,
    pub latest: Timestamp,
    /// With their lines: what must be unique in the file, and the ids that must be new to the database.
    pub claims: Vec<(Uuid, i64)>,
    pub ids: Vec<(Uuid, i64)>,
    pub project_ids: Vec<(ProjectId, i64)>,
    /// Of its lines.
    pub bytes: usize,
}

impl Chunk {
    pub fn message_days(&self) -> DayCounts {
        let mut days = DayCounts::new();
        let messages = self.changes.new_messages.iter().filter_map(|&(id, _)| self.state.message(id));
        messages.for_each(|message| *days.entry(message.created_at.day()).or_default() += 1);
        days
    }
}
