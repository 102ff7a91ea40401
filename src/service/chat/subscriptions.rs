//! Lets a socket follow an open group without joining it. A subscription lives in the node's memory alone, and ends
//! with its socket.

use super::{
    conversations,
    events::{HANDOVER_ATTEMPTS, handover_failed},
};
use crate::{
    fanout::{Frame, Listener, NewSubscription},
    log::{SubscriptionRequest, SubscriptionStart},
    model::{Budget, Conversation, ConversationId, Error, Position, Result, Seq, limits},
    service::node::Caller,
};
use serde::Serialize;

/// The answer to a subscription.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Subscribed {
    #[serde(flatten)]
    conversation: Conversation,
    /// Whether the catch-up leaves out older messages.
    truncated: bool,
    viewer_count: usize,
}

/// Subscribes the listener's socket, which has had every event of its user since `has_events_since`.
///
/// The socket gets the frame that `ack` makes, then the messages after `after`, and then the group's events.
pub async fn subscribe(
    caller: &Caller,
    listener: &mut Listener,
    conversation: ConversationId,
    after: Option<Seq>,
    has_events_since: Position,
    ack: impl Fn(Subscribed) -> Frame,
) -> Result<()> {
    caller.spend(Budget::Calls)?;
    if after.is_some_and(|after| after.0 < 0) {
        return Err(Error::invalid("after", "must not be negative"));
    }
    let subscriptions = listener.subscriptions();
    let is_subscribed = subscriptions.contains(&conversation);
    if !is_subscribed && subscriptions.len() >= limits::SUBSCRIPTIONS {
        let cause = format!("a socket may hold {} subscriptions", limits::SUBSCRIPTIONS);
        return Err(Error::invalid("conversationId", cause));
    }

    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    let request = || SubscriptionRequest { user: user.clone(), conversation, after, has_events_since };
    if is_subscribed && after.is_none() {
        // Starting anew would lose the messages in between, so the subscription stays as it is.
        let (_, shown) = read_start(caller, request()).await?;
        let viewer_count = tenant.fanout.viewer_count(conversation);
        listener.outbox.push(ack(Subscribed { conversation: shown, truncated: false, viewer_count }));
        return Ok(());
    }

    listener.unsubscribe(conversation);
    for _ in 0..HANDOVER_ATTEMPTS {
        let handover = tenant.fanout.begin_handover();
        let (start, shown) = read_start(caller, request()).await?;
        if tenant.fanout.cursor().position < start.cursor.position {
            tenant.feed.catch_up().await?;
        }
        caller.check_still_admitted()?;

        let SubscriptionStart { cursor: read_at, is_member, catch_up, is_truncated: truncated, .. } = start;
        let new = NewSubscription { conversation, read_at, is_member, catch_up: &catch_up };
        let ack = |viewer_count| ack(Subscribed { conversation: shown, truncated, viewer_count });
        if handover.subscribe(listener, new, ack) {
            return Ok(());
        }
    }
    Err(handover_failed())
}

/// Also returns the conversation as the caller may see it.
async fn read_start(caller: &Caller, request: SubscriptionRequest) -> Result<(SubscriptionStart, Conversation)> {
    let tenant = &caller.tenant;
    let permits = caller.acquire(&tenant.shares.connects).await?;
    let start = tenant.connect_reads.subscriptions.read(request).await??;
    drop(permits);

    let shown = if start.is_member {
        // They may have left since, and are then shown the group as a viewer.
        conversations::view(caller, start.conversation.id).await?
    } else {
        caller.show_conversation(Conversation::clone(&start.conversation))
    };
    Ok((start, shown))
}
