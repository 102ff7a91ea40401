//! Unread counts: what the hub says, against what the messages and reads add up to.

use super::Ledger;
use crate::frame::{Frame, Unread};
use foldhash::HashMap;

impl Ledger {
    /// The newest message that the user has seen in a conversation, and so can mark as read.
    pub fn newest(&self, user: usize, conversation: usize) -> u64 {
        self.inboxes[user].views.get(&conversation).map_or(0, |view| view.messages.newest)
    }

    /// Whether the user is known to have left a conversation's last message unread.
    pub fn has_last_unread(&self, user: usize, conversation: usize) -> bool {
        let inbox = &self.inboxes[user];
        let last_seq = self.conversations[conversation].last_seq;
        inbox.doubts == 0 && inbox.views.get(&conversation).is_some_and(|view| view.is_unread(last_seq))
    }

    pub fn on_read_start(&mut self, user: usize) {
        self.inboxes[user].doubts += 1;
    }

    pub fn on_read(&mut self, user: usize, conversation: usize, seq: u64) {
        let inbox = &mut self.inboxes[user];
        inbox.doubts -= 1;
        if let Some(view) = inbox.views.get_mut(&conversation) {
            view.read(seq);
        }
    }

    /// Frames may merge, so under load only the chain of deltas can be checked. The counts are checked at rest.
    pub(super) fn on_unread_frame(&mut self, user: usize, frame: &Frame) {
        let inbox = &mut self.inboxes[user];
        inbox.pushed_total = frame.total;
        let view = self.by_id.get(frame.conversation_id).and_then(|index| inbox.views.get_mut(index));
        let follows = view.is_some_and(|view| {
            view.pushed.replace(frame.count).is_none_or(|before| before.saturating_add(frame.delta) == frame.count)
        });
        self.run.tally().faults.wrong_unread += u64::from(!follows);
    }

    /// Takes all counts from `ready` or from the answer to a poll.
    pub fn on_snapshot(&mut self, user: usize, resumed: bool, unread: &Unread) {
        let listed = self.listed(unread);
        let inbox = &mut self.inboxes[user];
        self.run.tally().faults.wrong_content += u64::from(inbox.cursor.is_some() && !resumed);
        inbox.pushed_total = unread.total;
        for (index, view) in &mut inbox.views {
            view.pushed = listed(*index);
        }
    }

    fn listed(&self, unread: &Unread) -> impl Fn(usize) -> Option<i64> + use<> {
        let known =
            unread.conversations.iter().filter_map(|it| Some((*self.by_id.get(&it.conversation_id)?, it.count)));
        let (counts, unlisted): (HashMap<_, _>, _) = (known.collect(), (!unread.truncated).then_some(0));
        move |index| counts.get(&index).copied().or(unlisted)
    }

    fn agrees(&self, user: usize, total: i64, count: impl Fn(usize) -> Option<i64>) -> bool {
        let inbox = &self.inboxes[user];
        let truth = inbox.views.iter().map(|(&index, view)| (index, self.conversations[index].unread_in(view)));
        inbox.doubts > 0
            || truth.clone().map(|(_, unread)| unread).sum::<i64>() == total
                && truth.clone().all(|(index, unread)| count(index).is_none_or(|count| count == unread))
    }

    /// Whether an answer of `GET /v1/unread` is right. Nothing may be in flight.
    pub fn confirms(&self, user: usize, unread: &Unread) -> bool {
        self.agrees(user, unread.total, self.listed(unread))
    }

    /// How many users hold a pushed count that is wrong. Nothing may be in flight.
    pub fn wrong_badges(&self) -> u64 {
        let inboxes = self.inboxes.iter().enumerate();
        inboxes.filter(|(user, it)| !self.agrees(*user, it.pushed_total, |index| it.views[&index].pushed)).count()
            as u64
    }
}
