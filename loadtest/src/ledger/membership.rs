//! Checks the events about membership. Each member of a conversation must get exactly one event when another user joins
//! or leaves, and exactly one when the conversation is deleted.
//!
//! This file catches the events that are repeated or go to the wrong user. Those that never arrive are counted at the
//! end of the run, by `Ledger::missing`.

use super::{Ledger, Lifecycle};
use crate::api::Refusal;

impl Ledger {
    /// Records a join or a leave that is about to be requested.
    pub fn expect_member_event(&mut self, conversation: usize) {
        if let Some(count) = &mut self.conversations[conversation].expected_member_events {
            *count += 1;
        }
    }

    /// Gives up counting a conversation's joins and leaves, after one whose outcome is unknown.
    pub fn stop_checking_member_events(&mut self, conversation: usize) {
        self.conversations[conversation].expected_member_events = None;
    }

    /// Checks a `member.added` or `member.removed` event that `user` has received.
    pub(super) fn on_member_event(&mut self, user: usize, conversation_id: &str) {
        let Some(index) = self.by_id.get(conversation_id) else { return };
        let conversation = &self.conversations[*index];
        let faults = &mut self.run.tally().faults;
        let Some(view) = self.inboxes[user].views.get_mut(index) else {
            // The user is not a member, and should not have got this event.
            faults.wrong_content += 1;
            return;
        };
        // Once a deletion has begun, these events are no longer checked.
        if conversation.lifecycle != Lifecycle::Live {
            return;
        }

        view.received_member_events += 1;
        if conversation.expected_member_events.is_some_and(|expected| view.received_member_events > expected) {
            faults.repeated += 1;
        }
    }

    /// Records a deletion that is about to be requested.
    pub fn begin_deletion(&mut self, conversation: usize) {
        self.conversations[conversation].lifecycle = Lifecycle::Deleting;
        self.stop_expecting_deliveries(conversation);
    }

    /// Returns whether a call was right to fail with this error, because its conversation is deleted or being deleted.
    pub fn expects_refusal(&self, conversation: usize, error: &anyhow::Error) -> bool {
        let is_gone = Refusal::has_code(error, "NOT_FOUND") || Refusal::has_code(error, "CONVERSATION_CLOSED");
        is_gone && self.conversations[conversation].lifecycle != Lifecycle::Live
    }

    /// Checks a `conversation.removed` event. It is wrong unless `user` is a member and the deletion was requested.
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
