//! Checks the unread counts that the hub gives against those that the ledger works out from messages and reads. Exact
//! counts can be compared only at rest, when no operation is under way.

use super::{Inbox, Ledger};
use crate::frame::{Frame, Unread};
use foldhash::HashMap;

impl Ledger {
    /// Returns the `seq` (number in its conversation) of the newest message that the user has received there. They can
    /// mark the conversation as read up to that one.
    pub fn newest(&self, user: usize, conversation: usize) -> u64 {
        self.inboxes[user].views.get(&conversation).map_or(0, |view| view.messages.newest)
    }

    /// Returns whether the user is known to have left a conversation's last message unread.
    pub fn has_last_unread(&self, user: usize, conversation: usize) -> bool {
        let inbox = &self.inboxes[user];
        let last_seq = self.conversations[conversation].last_seq;
        inbox.uncertain_writes == 0 && inbox.views.get(&conversation).is_some_and(|view| view.is_unread(last_seq))
    }

    /// Records that a read is under way. The user's counts are unknown until [`Self::on_read`] follows.
    pub fn on_read_start(&mut self, user: usize) {
        self.inboxes[user].uncertain_writes += 1;
    }

    pub fn on_read(&mut self, user: usize, conversation: usize, seq: u64) {
        let inbox = &mut self.inboxes[user];
        inbox.uncertain_writes -= 1;
        if let Some(view) = inbox.views.get_mut(&conversation) {
            view.read(seq);
        }
    }

    /// Checks that the frame's count is the previous one plus its delta. The hub may merge frames, so nothing more can
    /// be checked under load.
    pub(super) fn on_unread_frame(&mut self, user: usize, frame: &Frame) {
        let inbox = &mut self.inboxes[user];
        inbox.pushed_total = frame.total;
        let view = self.by_id.get(frame.conversation_id).and_then(|index| inbox.views.get_mut(index));
        let adds_up = view.is_some_and(|view| {
            let before = view.pushed.replace(frame.count);
            before.is_none_or(|before| before.saturating_add(frame.delta) == frame.count)
        });
        self.run.tally().faults.wrong_unread += u64::from(!adds_up);
    }

    /// Records the full list of counts that comes in a socket's `ready` frame or in the answer to a poll. If the user
    /// asked to resume from a cursor (their place in the hub's log) and the hub did not resume, that is a fault.
    pub fn on_snapshot(&mut self, user: usize, resumed: bool, unread: &Unread) {
        let listed = self.listed(unread);
        let inbox = &mut self.inboxes[user];
        self.run.tally().faults.wrong_content += u64::from(inbox.cursor.is_some() && !resumed);
        inbox.pushed_total = unread.total;
        for (index, view) in &mut inbox.views {
            view.pushed = listed(*index);
        }
    }

    /// Returns a function from a conversation's index to the hub's count for it. A conversation that the hub did not
    /// list has a count of 0, or an unknown one (`None`) if the hub cut the list short.
    fn listed(&self, unread: &Unread) -> impl Fn(usize) -> Option<i64> + use<> {
        let counts: HashMap<_, _> = unread
            .conversations
            .iter()
            .filter_map(|entry| Some((*self.by_id.get(&entry.conversation_id)?, entry.count)))
            .collect();
        let unlisted = (!unread.truncated).then_some(0);
        move |index| counts.get(&index).copied().or(unlisted)
    }

    /// Returns whether the hub's `total`, and its `count` for each conversation, match the ledger's. It also returns
    /// true if the ledger cannot know the user's counts.
    fn agrees(&self, user: usize, total: i64, count: impl Fn(usize) -> Option<i64>) -> bool {
        let inbox = &self.inboxes[user];
        if inbox.uncertain_writes > 0 {
            return true;
        }

        let mut expected = inbox.views.iter().map(|(&index, view)| (index, self.conversations[index].unread_in(view)));
        let expected_total: i64 = expected.clone().map(|(_, unread)| unread).sum();
        expected_total == total && expected.all(|(index, unread)| count(index).is_none_or(|count| count == unread))
    }

    /// Returns whether an answer of `GET /v1/unread` is right. Nothing may be in flight.
    pub fn confirms(&self, user: usize, unread: &Unread) -> bool {
        self.agrees(user, unread.total, self.listed(unread))
    }

    /// Returns for how many users the unread counts that the hub last pushed are wrong. Nothing may be in flight.
    pub fn wrong_badges(&self) -> u64 {
        let is_wrong = |(user, inbox): &(usize, &Inbox)| {
            !self.agrees(*user, inbox.pushed_total, |index| inbox.views[&index].pushed)
        };
        self.inboxes.iter().enumerate().filter(is_wrong).count() as u64
    }
}
