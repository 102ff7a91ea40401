//! The one command about projects, which are a user's folders of conversations. A project itself is stored without the
//! writer, but a conversation that leaves one has changed, so its members need an event.

use super::{Command, Draft, Wants, sizes::STORED_MESSAGE_ROWS};
use crate::model::{Actor, ConversationId, Event, Result};
use serde::{Deserialize, Serialize};

/// Takes a conversation out of a project that is being deleted.
#[derive(Serialize, Deserialize)]
pub struct RemoveFromProject(pub ConversationId);

impl Command for RemoveFromProject {
    type Output = ();

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        wants.conversation(self.0, None);
    }

    fn apply(&self, _: &Actor, draft: &mut Draft) -> Result<()> {
        let now = draft.next_time();
        draft.touch(self.0, now)?;
        draft.changes.removed_from_project.insert(self.0);
        draft.log(Event::ConversationUpdated { conversation: self.0 });
        Ok(())
    }

    /// Its event carries the last message, which may be large.
    fn extra_rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}
