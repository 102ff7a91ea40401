//! Connects a user to the tenant's log of events, so that they miss none. A cursor is a place in that log.
//!
//! A socket and a poll do the same three things. They attach to the fan-out, which queues every event after some cursor
//! in their outbox. They replay from the database what lies between their own cursor and that one. Then they take the
//! rest from the outbox.

use crate::{
    fanout::{Frame, Listener, Outbox, Ready, Transport},
    log::{Replay, ShortReplay},
    metrics::{GaugeGuard, METRICS},
    model::{CloseReason, Code, Cursor, Error, Result, Timestamp, Unread, limits},
    service::node::{Caller, Node, Permits, item_bytes},
};
use std::{future::poll_fn, sync::Arc, task::Poll, time::Duration};

/// A handover loads a user's state from the database and gives it to the fan-out. It is tried this often.
const HANDOVER_ATTEMPTS: usize = 3;
/// A page of replay opens up to 256 messages, although it keeps only the first few if they are large.
const PAGE_READ_BYTES: usize = 256 * item_bytes::MESSAGE;

/// The events that a caller missed since their cursor, which are read page by page.
pub struct MissedEvents<'a> {
    caller: &'a Caller,
    replay: Replay,
}

impl<'a> MissedEvents<'a> {
    /// Starts at `cursor`. One that cannot be parsed counts as none, and then nothing is replayed.
    pub fn new(caller: &'a Caller, cursor: Option<&str>) -> Result<Self> {
        let user = caller.actor.require_user()?.clone();
        Ok(Self { caller, replay: Replay::new(caller.tenant.key, user, cursor.and_then(Cursor::parse)) })
    }

    /// Returns the next frames on the way to `goal`, or else to the end of the log, and whether they are the last.
    pub async fn next(&mut self, goal: Option<&Ready>) -> Result<(Vec<Frame>, bool)> {
        self.skip_if_nothing_missed(goal);
        let goal = goal.map(|goal| goal.cursor);
        let caller = self.caller;
        let tenant = &caller.tenant;

        while self.cursor_short_of(goal).is_some() {
            // Sockets begin without a goal, and after an outage they all come back at once, so they must queue.
            let permits = if goal.is_none() { caller.acquire(&tenant.shares.replays).await? } else { Permits::new() };
            let memory = caller.reserve(PAGE_READ_BYTES).await?;
            let db = caller.reader().await?.holding(permits).holding(memory);
            let page = self.replay.next(&mut db.snapshot(tenant.key).await?, goal).await;
            let page = page.inspect_err(|error| tenant.feed.note_failure(error))?;

            // This is checked after the read, so that the page holds nothing from after a ban or the token's end.
            caller.check_still_admitted()?;
            if page.is_last || !page.frames.is_empty() {
                return Ok((page.frames, page.is_last));
            }
        }
        Ok((Vec::new(), true))
    }

    /// Returns all the frames up to `goal` if they are few, from a query that is shared with other callers. After
    /// `None`, use [`Self::next`].
    pub async fn all_if_few(&mut self, goal: Option<&Ready>) -> Result<Option<Vec<Frame>>> {
        self.skip_if_nothing_missed(goal);
        let goal = goal.map(|goal| goal.cursor);
        let Some(from) = self.cursor_short_of(goal) else { return Ok(None) };

        let tenant = &self.caller.tenant;
        let _permits = self.caller.acquire(&tenant.shares.connects).await?;
        let request = ShortReplay { user: self.caller.actor.require_user()?.clone(), from, goal };
        let replayed = match tenant.connect_reads.replays.read(request).await {
            Ok(replayed) => replayed,
            Err(error) if error.code == Code::Unavailable => return Err(error),
            // The shared query may have failed on someone else's entry, so this caller replays alone.
            Err(_) => None,
        };
        self.caller.check_still_admitted()?;

        let Some((frames, reached)) = replayed else { return Ok(None) };
        self.replay.skip_to(reached);
        Ok(Some(frames))
    }

    /// Whether the frames so far lead without a gap from the caller's cursor to `goal`.
    pub fn has_reached(&self, goal: &Ready) -> bool {
        self.replay.cursor() == Some(goal.cursor)
    }

    /// Returns the cursor to go on from, or `None` if the replay has none or has reached `goal`.
    fn cursor_short_of(&self, goal: Option<Cursor>) -> Option<Cursor> {
        self.replay.cursor().filter(|&cursor| Some(cursor) != goal)
    }

    /// Jumps to `goal` without a query if the fan-out knows that the user had no event since their cursor.
    fn skip_if_nothing_missed(&mut self, goal: Option<&Ready>) {
        if let Some(goal) = goal
            && goal.quiet_since.is_some()
            && goal.quiet_since == self.replay.cursor()
        {
            self.replay.skip_to(goal.cursor);
        }
    }
}

/// Attaches the caller to the fan-out, at a cursor that covers every write acknowledged before this call.
pub async fn subscribe(node: &Node, caller: &Caller, transport: Transport) -> Result<(Listener, Ready)> {
    let attached = attach(caller, &Arc::new(Outbox::new(transport))).await?;

    // These are checked after attaching, since a ban or a shutdown only tells the outboxes that exist by then.
    caller.check_admitted()?;
    if node.stopping.is_cancelled() {
        return Err(Error::shutting_down());
    }
    Ok(attached)
}

async fn attach(caller: &Caller, outbox: &Arc<Outbox>) -> Result<(Listener, Ready)> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    for _ in 0..HANDOVER_ATTEMPTS {
        tenant.feed.catch_up().await?;
        if let Some(attached) = tenant.fanout.attach(user, outbox)? {
            return Ok(attached);
        }

        // The fan-out does not hold this user's state. It keeps the events that pass while that is read, and then
        // applies the newer ones to it.
        let _permits = caller.ignoring_timeouts().acquire(&tenant.shares.connects).await?;
        let handover = tenant.fanout.begin_handover();
        let (read_at, badges) = tenant.connect_reads.badges.read(user.clone()).await?;
        METRICS.state_loads.inc();
        if tenant.fanout.cursor().position < read_at.position {
            tenant.feed.catch_up().await?;
        }
        if let Some(attached) = handover.finish(user, read_at, &badges, outbox)? {
            return Ok(attached);
        }
    }
    Err(Code::Unavailable.because("this node cannot keep up with the log"))
}

/// The answer to one long poll.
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

/// Returns the events since `cursor`, and waits up to `wait` seconds if there are none. No database connection is held
/// during the wait.
pub async fn poll(node: &Node, caller: &Caller, cursor: Option<&str>, wait: i64) -> Result<PollAnswer> {
    if !(0..=limits::POLL_WAIT_SECONDS).contains(&wait) {
        return Err(Error::invalid("wait", format_args!("must be 0 to {} seconds", limits::POLL_WAIT_SECONDS)));
    }
    caller.audit_read(None, "events").await?;

    let mut missed = MissedEvents::new(caller, cursor)?;
    let (listener, ready) = subscribe(node, caller, Transport::Poll).await?;
    let (frames, is_last) = missed.next(Some(&ready)).await?;
    let midway = if is_last { None } else { missed.replay.cursor() };
    let resumed = midway.is_some() || missed.has_reached(&ready);
    let cursor = midway.unwrap_or(ready.cursor);
    let answer = PollAnswer { frames, cursor, has_more: !is_last, resumed, unread: ready.unread };
    if !resumed || !answer.frames.is_empty() || wait == 0 {
        return Ok(answer);
    }

    let _waiting = GaugeGuard::new(&METRICS.waiting_polls);
    let until_expiry = caller.expires_at.since(Timestamp::now());
    let wait = Duration::from_secs(wait as u64).min(until_expiry);
    let close = match tokio::time::timeout(wait, wait_for_events(caller, &listener.outbox)).await {
        Ok(outcome) => outcome?,
        Err(_timed_out) => None,
    };

    Ok(match listener.drain() {
        Some((frames, Ready { cursor, unread, .. })) => PollAnswer { frames, cursor, unread, ..answer },
        // The outbox was closed. The next poll replays whatever it refused.
        None => PollAnswer { has_more: close != Some(CloseReason::Restart), ..answer },
    })
}

/// Waits until the outbox holds a frame or is closed. Returns the reason if it was closed.
async fn wait_for_events(caller: &Caller, outbox: &Outbox) -> Result<Option<CloseReason>> {
    poll_fn(|context| {
        let pending = outbox.poll_pending_actions(context);
        if pending.recheck {
            caller.check_admitted()?;
        }
        if pending.close.is_some() || !outbox.is_empty() { Poll::Ready(Ok(pending.close)) } else { Poll::Pending }
    })
    .await
}
