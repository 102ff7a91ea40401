//! The sockets on this node that are subscribed to one open group.
//!
//! A slow viewer holds up no one and costs little memory: once their queue is long, frames pass them by. When they
//! have taken all that was queued, they get a `skipped` frame, and the group's frames again.

use crate::{
    fanout::{Frame, Outbox},
    model::{ConversationId, LiveFrame, UserId, ViewingEnd},
};
use foldhash::HashMap;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// Each count goes to every viewer, so a crowd that comes and goes is told of that no more often than this.
const COUNT_EVERY: Duration = Duration::from_secs(3);

pub struct ViewedGroup {
    id: ConversationId,
    /// Each of them has at least one subscription.
    subscribers: HashMap<UserId, Subscriber>,
    /// Whether any subscription may be skipping frames.
    has_skipping: bool,
    /// The count that every subscription has been sent, if there is such a count.
    count_known_to_all: Option<usize>,
    count_sent_at: Option<Instant>,
}

struct Subscriber {
    is_member: bool,
    subscriptions: Vec<Subscription>,
}

struct Subscription {
    outbox: Arc<Outbox>,
    /// Whether it has missed a frame, and has not been told so yet.
    is_skipping: bool,
    sent_count: Option<usize>,
}

impl ViewedGroup {
    pub fn new(id: ConversationId) -> Self {
        Self { id, subscribers: HashMap::default(), has_skipping: false, count_known_to_all: None, count_sent_at: None }
    }

    pub fn users(&self) -> usize {
        self.subscribers.len()
    }

    pub fn is_member(&self, user: &UserId) -> bool {
        self.subscribers.get(user).is_some_and(|subscriber| subscriber.is_member)
    }

    pub fn has_skipping(&self) -> bool {
        self.has_skipping
    }

    pub fn is_subscribed(&self, user: &UserId, outbox: &Arc<Outbox>) -> bool {
        let Some(subscriber) = self.subscribers.get(user) else { return false };
        subscriber.subscriptions.iter().any(|subscription| Arc::ptr_eq(&subscription.outbox, outbox))
    }

    pub fn subscribe(&mut self, user: &UserId, is_member: bool, outbox: &Arc<Outbox>) {
        let new_subscriber = || Subscriber { is_member, subscriptions: Vec::with_capacity(1) };
        let subscriber = self.subscribers.entry(user.clone()).or_insert_with(new_subscriber);
        subscriber.subscriptions.push(Subscription { outbox: outbox.clone(), is_skipping: false, sent_count: None });
        self.count_known_to_all = None;
    }

    pub fn unsubscribe(&mut self, user: &UserId, outbox: &Arc<Outbox>) {
        let Some(subscriber) = self.subscribers.get_mut(user) else { return };
        subscriber.subscriptions.retain(|subscription| !Arc::ptr_eq(&subscription.outbox, outbox));
        if subscriber.subscriptions.is_empty() {
            self.subscribers.remove(user);
        }
    }

    pub fn set_member(&mut self, user: &UserId, is_member: bool) {
        if let Some(subscriber) = self.subscribers.get_mut(user) {
            subscriber.is_member = is_member;
        }
    }

    /// Sends a frame to every subscriber who is no member.
    pub fn send(&mut self, frame: &Frame) {
        for subscriber in self.subscribers.values_mut() {
            self.has_skipping |= !subscriber.send(self.id, frame);
        }
    }

    /// Sends a frame to one subscriber, unless they are a member.
    pub fn send_to(&mut self, user: &UserId, frame: &Frame) {
        if let Some(subscriber) = self.subscribers.get_mut(user) {
            self.has_skipping |= !subscriber.send(self.id, frame);
        }
    }

    /// Tells those who skipped frames and have caught up since. Otherwise they would not learn it in a quiet group.
    pub fn resume_skipping_sockets(&mut self) {
        if !std::mem::take(&mut self.has_skipping) {
            return;
        }
        for subscription in self.subscribers.values_mut().flat_map(|subscriber| &mut subscriber.subscriptions) {
            self.has_skipping |= !subscription.resume(self.id);
        }
    }

    /// Sends the count to the subscriptions that know another, unless one was sent only just now.
    pub fn send_count(&mut self, count: usize) {
        let is_too_soon = self.count_sent_at.is_some_and(|at| at.elapsed() < COUNT_EVERY);
        if is_too_soon || self.count_known_to_all == Some(count) {
            return;
        }
        self.count_sent_at = Some(Instant::now());
        self.count_known_to_all = Some(count);

        let frame = Frame::json(&LiveFrame::Viewers { conversation_id: self.id, count });
        for subscription in self.subscribers.values_mut().flat_map(|subscriber| &mut subscriber.subscriptions) {
            if subscription.sent_count == Some(count) {
                continue;
            }
            if subscription.outbox.push_unless_behind(&frame) {
                subscription.sent_count = Some(count);
            } else {
                self.count_known_to_all = None;
            }
        }
    }

    /// Ends the subscriptions of one user, or else of all, and tells them why.
    pub fn end(&mut self, user: Option<&UserId>, reason: ViewingEnd) {
        let ended: Vec<_> = match user {
            Some(user) => self.subscribers.remove(user).into_iter().collect(),
            None => self.subscribers.drain().map(|(_, subscriber)| subscriber).collect(),
        };
        let frame = Frame::json(&LiveFrame::Unsubscribed { conversation_id: self.id, reason });
        for subscription in ended.iter().flat_map(|subscriber| &subscriber.subscriptions) {
            subscription.outbox.push(frame.clone());
        }
    }
}

impl Subscriber {
    /// Returns false if any of their sockets skips the frame.
    fn send(&mut self, conversation: ConversationId, frame: &Frame) -> bool {
        if self.is_member || frame.is_blank() {
            return true;
        }
        let mut has_reached_all = true;
        for subscription in &mut self.subscriptions {
            let is_queued = subscription.resume(conversation) && subscription.outbox.push_unless_behind(frame);
            subscription.is_skipping = !is_queued;
            has_reached_all &= is_queued;
        }
        has_reached_all
    }
}

impl Subscription {
    /// Ends the skipping if the socket has caught up. Returns whether it takes frames now.
    fn resume(&mut self, conversation_id: ConversationId) -> bool {
        if self.is_skipping && self.outbox.is_empty() {
            self.outbox.push(Frame::json(&LiveFrame::Skipped { conversation_id }));
            self.is_skipping = false;
        }
        !self.is_skipping
    }
}
