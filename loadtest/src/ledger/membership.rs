//! Checks the events of membership: every member must learn once of each visitor who joins or leaves, and once of the
//! deletion of a conversation.

use super::{Ledger, Lifecycle};
use crate::api::Refusal;

impl Ledger {
    /// Records a join or a leave that is about to be requested.
    pub fn expect_member_event(&mut self, conversation: usize) {
        if let Some(count) = &mut self.conversations[conversation].member_events {
            *count += 1;
        }
    }

    /// Gives up counting a conversation's joins and leaves, after one whose outcome is unknown.
    pub fn stop_checking_member_events(&mut self, conversation: usize) {
        self.conversations[conversation].member_events = None;
    }

    pub(super) fn on_member_event(&mut self, user: usize, conversation_id: &str) {
        let Some(index) = self.by_id.get(conversation_id) else { return };
        let conversation = &self.conversations[*index];
        let faults = &mut self.run.tally().faults;
        match self.inboxes[user].views.get_mut(index) {
            None => faults.wrong_content += 1,
            Some(view) if conversation.lifecycle == Lifecycle::Live => {
                view.member_events += 1;
                faults.repeated += u64::from(conversation.member_events.is_some_and(|all| view.member_events > all));
            }
            Some(_) => {}
        }
    }

    /// Records a deletion that is about to be requested.
    pub fn begin_deletion(&mut self, conversation: usize) {
        self.conversations[conversation].lifecycle = Lifecycle::Deleting;
        self.await_no_copies(conversation);
    }

    /// Returns whether the error is the proper refusal of a call to a conversation that is deleted or being deleted.
    pub fn expects_refusal(&self, conversation: usize, error: &anyhow::Error) -> bool {
        let is_gone = Refusal::has_code(error, "NOT_FOUND") || Refusal::has_code(error, "CONVERSATION_CLOSED");
        is_gone && self.conversations[conversation].lifecycle != Lifecycle::Live
    }

    /// Checks a `conversation.removed` event.
    pub(super) fn on_removal(&mut self, user: usize, conversation_id: &str) {
        let conversation =
            self.by_id.get(conversation_id).filter(|&&index| self.conversations[index].lifecycle != Lifecycle::Live);
        let faults = &mut self.run.tally().faults;
        match conversation.and_then(|index| self.inboxes[user].views.get_mut(index)) {
            None => faults.wrong_content += 1,
            Some(view) if view.is_removed => faults.repeated += 1,
            Some(view) => view.is_removed = true,
        }
    }
}
