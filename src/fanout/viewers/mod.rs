//! Delivers the events of open groups to the sockets on this node that are subscribed to them.
//!
//! A viewer is a subscribed user who is no member. They get the group's messages, and summaries in place of its joins
//! and reactions. A member may subscribe too, and is then only counted here, since they get each event as a member.

mod counts;
mod group;
mod handover;

pub use self::{counts::ViewerCounts, handover::NewSubscription};

use self::group::ViewedGroup;
use super::{Delivery, Frame, Outbox};
use crate::model::{ConversationId, Entry, Event, UserId, ViewingEnd};
use foldhash::HashMap;
use std::sync::Arc;

#[derive(Default)]
pub struct Viewers {
    /// Holds the groups that have at least one subscription.
    groups: HashMap<ConversationId, ViewedGroup>,
}

impl Viewers {
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub fn has_group(&self, conversation: ConversationId) -> bool {
        self.groups.contains_key(&conversation)
    }

    pub fn is_subscribed(&self, conversation: ConversationId, user: &UserId, outbox: &Arc<Outbox>) -> bool {
        self.groups.get(&conversation).is_some_and(|group| group.is_subscribed(user, outbox))
    }

    pub fn subscribe(&mut self, conversation: ConversationId, user: &UserId, is_member: bool, outbox: &Arc<Outbox>) {
        let group = self.groups.entry(conversation).or_insert_with(|| ViewedGroup::new(conversation));
        group.subscribe(user, is_member, outbox);
    }

    pub fn unsubscribe(&mut self, conversation: ConversationId, user: &UserId, outbox: &Arc<Outbox>) {
        let Some(group) = self.groups.get_mut(&conversation) else { return };
        group.unsubscribe(user, outbox);
        if group.users() == 0 {
            self.groups.remove(&conversation);
        }
    }

    /// Ends the subscriptions that the entry ends, if any.
    ///
    /// Call this for all of a batch before applying any of it. A frame shows its message as it was when the frame was
    /// made, so an earlier event's frame can hold text that was written after a viewer lost the right to look.
    pub fn end_if_revoked(&mut self, entry: &Entry) {
        if let Event::ViewingEnded { conversation, reason, ref user } = entry.event {
            self.end(conversation, user.as_ref(), reason);
        }
    }

    /// Sends an event to the viewers who may see it, and follows who joins or leaves.
    pub fn apply(&mut self, Delivery { entry, frame, viewer_frame, .. }: &Delivery) {
        if self.groups.is_empty() {
            return;
        }
        let conversation = match entry.event {
            Event::ConversationRemoved { conversation, .. } => Some(conversation),
            ref event => event.conversation(),
        };
        let Some(group) = conversation.and_then(|id| self.groups.get_mut(&id)) else { return };

        match &entry.event {
            Event::MessageNew(_) | Event::MessageUpdated(_) | Event::MessageDeleted(_) | Event::MessageAppended(_) => {
                group.send(frame);
            }
            Event::ConversationUpdated { .. } => {
                if let Some(viewer_frame) = viewer_frame {
                    group.send(viewer_frame);
                }
            }
            Event::ReactionAdded(change) | Event::ReactionRemoved(change) => group.send_to(&change.user, frame),
            Event::ConversationAdded { users, .. } => {
                for user in users {
                    group.set_member(user, true);
                }
            }
            Event::ConversationRemoved { user, .. } => group.set_member(user, false),
            _ => {}
        }
    }

    pub fn send_summary(&mut self, conversation: ConversationId, frame: &Frame) {
        if let Some(group) = self.groups.get_mut(&conversation) {
            group.send(frame);
        }
    }

    pub fn local_count(&self, conversation: ConversationId) -> usize {
        self.groups.get(&conversation).map_or(0, ViewedGroup::users)
    }

    /// Returns the number of subscribed users of each group.
    pub fn local_counts(&self) -> HashMap<ConversationId, usize> {
        self.groups.iter().map(|(&id, group)| (id, group.users())).collect()
    }

    /// Sends each group's count if that is due, and tells the sockets that have skipped frames and have caught up since.
    pub fn send_notices(&mut self, counts: &ViewerCounts) {
        for (&id, group) in &mut self.groups {
            group.resume_skipping_sockets();
            group.send_count(group.users() + counts.elsewhere(id));
        }
    }

    /// Ends the subscriptions of one user, or else of all.
    fn end(&mut self, conversation: ConversationId, user: Option<&UserId>, reason: ViewingEnd) {
        let Some(group) = self.groups.get_mut(&conversation) else { return };
        group.end(user, reason);
        if group.users() == 0 {
            self.groups.remove(&conversation);
        }
    }
}
