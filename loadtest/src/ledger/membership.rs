//! Visitors who join and leave, and conversations that are deleted.

use super::{Ledger, Life};
use crate::api::Refusal;

impl Ledger {
    /// Books a join or a leave that is about to be asked for.
    pub fn expect_member_event(&mut self, conversation: usize) {
        if let Some(count) = &mut self.conversations[conversation].member_events {
            *count += 1;
        }
    }

    pub fn doubt_member_events(&mut self, conversation: usize) {
        self.conversations[conversation].member_events = None;
    }

    pub(super) fn on_member_event(&mut self, user: usize, conversation_id: &str) {
        let Some(index) = self.by_id.get(conversation_id) else { return };
        let conversation = &self.conversations[*index];
        let faults = &mut self.run.tally().faults;
        match self.inboxes[user].views.get_mut(index) {
            None => faults.wrong_content += 1,
            Some(view) if conversation.life == Life::Live => {
                view.member_events += 1;
                faults.repeated += u64::from(conversation.member_events.is_some_and(|all| view.member_events > all));
            }
            Some(_) => {}
        }
    }

    /// Books a deletion that is about to be asked for.
    pub fn begin_deletion(&mut self, conversation: usize) {
        self.conversations[conversation].life = Life::Deleting;
        self.await_no_copies(conversation);
    }

    /// Whether this is how the hub must refuse a call to a conversation that is being deleted.
    pub fn expects_refusal(&self, conversation: usize, error: &anyhow::Error) -> bool {
        let is_gone = Refusal::has_code(error, "NOT_FOUND") || Refusal::has_code(error, "CONVERSATION_CLOSED");
        is_gone && self.conversations[conversation].life != Life::Live
    }

    pub(super) fn on_removal(&mut self, user: usize, conversation_id: &str) {
        let conversation = self.by_id.get(conversation_id).filter(|&&it| self.conversations[it].life != Life::Live);
        let faults = &mut self.run.tally().faults;
        match conversation.and_then(|index| self.inboxes[user].views.get_mut(index)) {
            None => faults.wrong_content += 1,
            Some(view) if view.is_removed => faults.repeated += 1,
            Some(view) => view.is_removed = true,
        }
    }
}
