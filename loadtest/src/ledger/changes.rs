//! Records changes to messages, such as edits and reactions, and checks the events that they cause. A scenario changes
//! a message only once its last change has reached every member, so the ledger knows the version and the content of
//! each event. The exception is a streamed message, whose text is appended in pieces. Several pieces may be under way
//! at once, but they have a fixed size and order, so their events can still be predicted.

use super::{Arrival, Change, Ledger, Post, PostKey};
use crate::{
    frame::{Frame, Message},
    text::{PIECE_BYTES, Text},
};

impl Ledger {
    pub fn post(&self, key: PostKey) -> &Post {
        &self.conversations[key.conversation].posts[&key.seq]
    }

    fn post_mut(&mut self, key: PostKey) -> &mut Post {
        self.conversations[key.conversation].posts.get_mut(&key.seq).expect("a key names a post that is kept")
    }

    /// Returns whether a scenario may change the message now. It must exist and be complete, and every member must have
    /// received it and all of its changes.
    pub fn may_change(&self, key: PostKey) -> bool {
        let Some(post) = self.conversations[key.conversation].posts.get(&key.seq) else { return false };
        let is_delivered = !self.pending_sends.contains_key(&post.number) && post.missing() == 0;
        is_delivered && !post.is_uncertain && !post.is_deleted && !post.is_streaming
    }

    /// Records a change that is about to be requested.
    pub fn change(&mut self, key: PostKey, change: Change) {
        let body_bytes = self.run.options.body_bytes;
        self.post_mut(key).apply(change, body_bytes);
        if !matches!(change, Change::Delete) {
            return;
        }

        // A deleted message no longer counts as unread, nor as a reply to its parent.
        let sender = self.post(key).sender;
        for &member in self.conversations[key.conversation].members.iter().filter(|&&member| member != sender) {
            if let Some(view) = self.inboxes[member].views.get_mut(&key.conversation) {
                view.exclude_from_unread(key.seq);
            }
        }
        if let Some(parent) = self.post(key).reply_to {
            self.change(parent, Change::RemoveReply);
        }
    }

    /// Gives up checking a message after a change to it has failed. After a failed deletion, the unread counts and
    /// the parent's number of replies are unknown too.
    pub fn stop_checking_post(&mut self, key: PostKey) {
        self.post_mut(key).is_uncertain = true;
        if self.post(key).is_deleted {
            self.stop_checking_counts(key.conversation);
            if let Some(parent) = self.post(key).reply_to {
                self.post_mut(parent).is_uncertain = true;
            }
        }
    }

    pub fn is_uncertain(&self, key: PostKey) -> bool {
        self.post(key).is_uncertain
    }

    /// Checks an event that tells `user` of a change to a message.
    pub(super) fn on_change(&mut self, user: usize, frame: &Frame) {
        let run = self.run.clone();
        let id = frame.message.as_ref().map_or(frame.message_id, |message| message.id);
        let version = frame.message.as_ref().map_or(frame.version, |message| message.version);
        let Some(&key) = self.posts_by_id.get(id) else {
            run.tally().faults.wrong_content += 1;
            return;
        };
        let member_index = self.conversations[key.conversation].members.iter().position(|&member| member == user);
        let post = self.post_mut(key);
        if post.is_uncertain {
            return;
        }
        // The event is wrong if the user is not a member, or if it has a version that no requested change explains.
        let Some(member_index) = member_index.filter(|_| version <= post.version) else {
            run.tally().faults.wrong_content += 1;
            return;
        };

        let arrival = post.seen[member_index].arrive(version);
        let faults = &mut run.tally().faults;
        arrival.count_in(faults);
        if arrival == Arrival::InOrder && !is_expected_event(frame, post, &run.text) {
            faults.wrong_content += 1;
        }
    }

    /// Compares a page of a conversation's history with what was written. Nothing may be in flight.
    /// Returns how many of the page's messages the ledger knows.
    pub fn check_history(&self, conversation: usize, page: &[Message]) -> usize {
        let faults = &mut self.run.tally().faults;
        let mut known = 0;
        for message in page {
            if let Some(post) = self.conversations[conversation].posts.get(&message.seq) {
                known += 1;
                let is_acceptable = post.is_uncertain || post.matches(message, &self.run.text);
                faults.wrong_content += u64::from(!is_acceptable);
            } else {
                // An unknown message is a duplicate, unless it is from a send that failed but was stored anyway.
                let has_failed = message.client_id.parse().is_ok_and(|number| self.failed.contains(&number));
                faults.repeated += u64::from(!has_failed);
            }
        }
        known
    }
}

/// Returns whether an event shows what the ledger expects of the message.
fn is_expected_event(frame: &Frame, post: &Post, text: &Text) -> bool {
    match &frame.message {
        Some(message) => post.matches(message, text),
        None if frame.kind == "message.appended" => {
            // The empty message is version 1, so the first piece, at offset 0, is version 2.
            let offset = (frame.version as usize - 2) * PIECE_BYTES;
            let is_last = !post.is_streaming && frame.version == post.version;
            frame.offset == offset && frame.text == text.piece(post.number, offset) && frame.done == is_last
        }
        // Any other event without a message is about a reaction.
        None => frame.count == post.reactors.len() as i64,
    }
}
