//! Starts a subscription to an open group with no gap and no repeat.
//!
//! The group and the messages to catch up on are read from the database while its events go on. The handover has kept
//! the batches that passed meanwhile, so the viewer gets what those hold, and only then joins the live stream.

use super::Viewers;
use crate::{
    fanout::{Batch, Frame, Listener, Outbox, Transport, handover::Handover, summaries::PendingSummaries},
    model::{ConversationId, Cursor, LargeGroups, LiveFrame, UserId},
};
use std::sync::Arc;

/// What was read from the database for a subscription, all at one cursor.
pub struct NewSubscription<'a> {
    pub conversation: ConversationId,
    pub read_at: Cursor,
    pub is_member: bool,
    /// The frames of the messages that the viewer asked to catch up on.
    pub catch_up: &'a [Frame],
}

/// What the batches since the reading hold for one subscriber.
struct Meanwhile {
    reached: Cursor,
    frames: Vec<Frame>,
    /// Whether they are a member by now. It is `None` if they may no longer look.
    is_member: Option<bool>,
}

impl Handover<'_> {
    /// Queues the frame that `ack` makes from the number of viewers, then the catch-up, and from then on the group's
    /// events. Returns false, and queues nothing, if the kept batches do not lead to the fan-out's cursor.
    pub fn subscribe(self, listener: &mut Listener, new: NewSubscription, ack: impl FnOnce(usize) -> Frame) -> bool {
        let mut locked = self.fanout.locked.lock();
        let Some(batches) = locked.handovers[self.key].batches() else { return false };
        let meanwhile = replay_meanwhile(&listener.user, &new, batches);
        if meanwhile.reached != locked.cursor {
            return false;
        }

        if let Some(is_member) = meanwhile.is_member {
            locked.viewers.subscribe(new.conversation, &listener.user, is_member, &listener.outbox);
            listener.subscriptions.push(new.conversation);
        }
        if let Some(user) = locked.roster.user_mut(&listener.user) {
            user.has_subscribed = true;
        }
        listener.outbox.push(ack(locked.viewer_count(new.conversation)));
        // The socket may have had later events of other conversations already. An older cursor would make a client
        // that resumes from it get those again.
        for frame in new.catch_up.iter().chain(&meanwhile.frames) {
            listener.outbox.push(frame.with_cursor(locked.cursor));
        }
        true
    }
}

/// Delivers the batches to this subscriber alone, by the usual rules but into a queue of its own.
fn replay_meanwhile(user: &UserId, new: &NewSubscription, batches: &[Arc<Batch>]) -> Meanwhile {
    let outbox = Arc::new(Outbox::new(Transport::Socket, LargeGroups::Summary));
    let mut viewers = Viewers::default();
    viewers.subscribe(new.conversation, user, new.is_member, &outbox);

    let mut reached = new.read_at;
    let mut deliveries = Vec::new();
    for batch in batches {
        let Some(newer) = batch.since(reached) else { continue };
        deliveries.extend(newer);
        reached = batch.end();
    }

    for delivery in &deliveries {
        viewers.end_if_revoked(&delivery.entry);
    }
    let mut summaries = PendingSummaries::default();
    for delivery in deliveries {
        viewers.apply(delivery);
        summaries.note(delivery, false, delivery.entry.event.conversation() == Some(new.conversation));
    }
    for summary in summaries.take_frames(reached) {
        viewers.send_summary(summary.conversation, &summary.frame);
    }

    let mut frames = outbox.take_all().unwrap_or_default();
    let group = viewers.groups.get(&new.conversation);
    if group.is_some_and(|group| group.has_skipping()) {
        frames.push(Frame::json(&LiveFrame::Skipped { conversation_id: new.conversation }));
    }
    Meanwhile { reached, frames, is_member: group.map(|group| group.is_member(user)) }
}
