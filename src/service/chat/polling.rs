//! Answers a long poll: the events since the caller's cursor, or else the first that come while it waits.

use super::events::{self, MissedEvents};
use crate::{
    fanout::{Frame, Outbox, Ready, SUMMARIES_EVERY, Transport},
    metrics::{GaugeGuard, METRICS},
    model::{
        CloseReason, ConversationId, Cursor, Error, LargeGroups, Result, Timestamp, Unread, distinct, limits,
        named::named_enum,
    },
    service::node::{Caller, Node},
};
use serde::Deserialize;
use std::{future::poll_fn, task::Poll, time::Duration};
use tokio::time::timeout;

named_enum! {
    /// Which conversations the unread counts of a poll list.
    PolledCounts { All = "all", Changed = "changed" }
}

pub struct PollRequest<'a> {
    pub cursor: Option<&'a str>,
    pub wait_seconds: i64,
    pub large_groups: LargeGroups,
    /// Whether the cursor came from a socket, which may have been lost while a summary waited.
    pub is_from_socket: bool,
    pub counts: PolledCounts,
}

pub struct PollAnswer {
    pub frames: Vec<Frame>,
    /// The cursor to send with the next poll.
    pub cursor: Cursor,
    /// Whether the next poll has something to give at once.
    pub has_more: bool,
    /// Whether the frames follow the caller's cursor without a gap. If not, the client must load its state afresh.
    pub resumed: bool,
    pub unread: Unread,
}

/// Returns the events since the cursor, and waits if there are none. No database connection is held during the wait.
pub async fn poll(node: &Node, caller: &Caller, request: PollRequest<'_>) -> Result<PollAnswer> {
    if !(0..=limits::POLL_WAIT_SECONDS).contains(&request.wait_seconds) {
        return Err(Error::invalid("wait", format_args!("must be 0 to {} seconds", limits::POLL_WAIT_SECONDS)));
    }
    caller.audit_read(None, "events").await?;

    let mut missed = MissedEvents::new(caller, request.cursor, request.large_groups)?;
    let mut frames = if request.is_from_socket { missed.held_summaries().await? } else { Vec::new() };
    let (listener, mut ready) = events::listen(node, caller, Transport::Poll, request.large_groups).await?;
    let (replayed, is_last) = missed.next(Some(&ready)).await?;
    let has_only_summaries = replayed.frames.len() == replayed.summaries;
    frames.extend(replayed.frames);

    let midway = if is_last { None } else { missed.cursor() };
    let resumed = midway.is_some() || missed.has_reached(&ready);
    let mut has_more = !is_last;
    if resumed && is_last && has_only_summaries && request.wait_seconds > 0 {
        // Summaries alone wait a moment for more. Otherwise a busy crowd would have each client poll without a pause.
        let wait = if frames.is_empty() { Duration::from_secs(request.wait_seconds as u64) } else { SUMMARIES_EVERY };
        let close = wait_for_events(caller, &listener.outbox, wait).await?;
        match listener.drain() {
            Some((live_frames, later)) => {
                frames.extend(live_frames);
                ready = later;
            }
            // The outbox was closed. The next poll replays whatever it refused.
            None => has_more = close != Some(CloseReason::Restart),
        }
    }

    let Ready { cursor, unread: badges, .. } = ready;
    let unread = match request.counts {
        PolledCounts::Changed if resumed => Unread::of_some(&badges, &conversations_named_by(&frames)),
        _ => badges.into_iter().collect(),
    };
    Ok(PollAnswer { frames, cursor: midway.unwrap_or(cursor), has_more, resumed, unread })
}

/// Waits until the outbox holds a frame or is closed, but not beyond `wait` or the caller's token. Returns the reason
/// if it was closed.
async fn wait_for_events(caller: &Caller, outbox: &Outbox, wait: Duration) -> Result<Option<CloseReason>> {
    let _waiting = GaugeGuard::new(&METRICS.waiting_polls);
    let until_expiry = caller.expires_at.since(Timestamp::now());
    let waiting = poll_fn(|context| {
        let pending = outbox.poll_pending_actions(context);
        if pending.recheck {
            caller.check_admitted()?;
        }
        if pending.close.is_some() || !outbox.is_empty() { Poll::Ready(Ok(pending.close)) } else { Poll::Pending }
    });
    timeout(wait.min(until_expiry), waiting).await.unwrap_or(Ok(None))
}

/// A count changes only with an event of its conversation, so these are all whose counts can have changed.
fn conversations_named_by(frames: &[Frame]) -> Vec<ConversationId> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Subject {
        conversation_id: Option<ConversationId>,
        message: Option<Box<Subject>>,
        conversation: Option<Identified>,
    }

    #[derive(Deserialize)]
    struct Identified {
        id: ConversationId,
    }

    let conversation_of = |frame: &Frame| {
        let subject: Subject = serde_json::from_slice(frame.payload()).ok()?;
        let of_message = subject.message.and_then(|message| message.conversation_id);
        let of_conversation = subject.conversation.map(|conversation| conversation.id);
        subject.conversation_id.or(of_message).or(of_conversation)
    };
    distinct(frames.iter().filter_map(conversation_of))
}
