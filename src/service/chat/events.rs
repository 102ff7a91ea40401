//! Connects a user to the tenant's log of events, so that they miss none. A cursor is a place in that log.
//!
//! A socket and a poll do the same three things. They attach to the fan-out, which queues every event after some cursor
//! in their outbox. They replay from the database what lies between their own cursor and that one. Then they take the
//! rest from the outbox.

use crate::{
    fanout::{Frame, Listener, Outbox, Ready, Transport},
    log::{Replay, ReplayFrames, ShortReplay},
    metrics::METRICS,
    model::{Code, Cursor, Error, LargeGroups, Result},
    service::node::{Caller, Node, Permits, item_bytes},
};
use std::sync::Arc;

/// A handover loads a user's state from the database and gives it to the fan-out. It is tried this often.
pub(super) const HANDOVER_ATTEMPTS: usize = 3;
/// A page of replay opens up to 256 messages, although it keeps only the first few if they are large.
const PAGE_READ_BYTES: usize = 256 * item_bytes::MESSAGE;

/// The events that a caller missed since their cursor, which are read page by page.
pub struct MissedEvents<'a> {
    caller: &'a Caller,
    large_groups: LargeGroups,
    replay: Replay,
}

impl<'a> MissedEvents<'a> {
    /// Starts at `cursor`. One that cannot be parsed counts as none, and then nothing is replayed.
    pub fn new(caller: &'a Caller, cursor: Option<&str>, large_groups: LargeGroups) -> Result<Self> {
        let user = caller.actor.require_user()?.clone();
        let replay = Replay::new(caller.tenant.key, user, cursor.and_then(Cursor::parse), large_groups);
        Ok(Self { caller, large_groups, replay })
    }

    /// Returns where the frames so far lead, or `None` if the log does not hold the caller's cursor.
    pub fn cursor(&self) -> Option<Cursor> {
        self.replay.cursor()
    }

    /// Returns the summaries that were perhaps still waiting when the caller's last socket got its cursor. Call this
    /// before the replay begins.
    pub async fn held_summaries(&self) -> Result<Vec<Frame>> {
        let Some(cursor) = self.cursor().filter(|_| self.large_groups == LargeGroups::Summary) else {
            return Ok(Vec::new());
        };
        let tenant = &self.caller.tenant;
        let _permits = self.caller.acquire(&tenant.shares.connects).await?;
        let user = self.caller.actor.require_user()?.clone();
        let frames = tenant.connect_reads.held_summaries.read((user, cursor)).await?;
        self.caller.check_still_admitted()?;
        Ok(frames)
    }

    /// Returns the next frames on the way to `goal`, or else to the end of the log, and whether they are the last.
    pub async fn next(&mut self, goal: Option<&Ready>) -> Result<(ReplayFrames, bool)> {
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
            if page.is_last || !page.frames.frames.is_empty() {
                return Ok((page.frames, page.is_last));
            }
        }
        Ok((ReplayFrames::default(), true))
    }

    /// Returns all the frames up to `goal` if they are few, from a query that is shared with other callers. After
    /// `None`, use [`Self::next`].
    pub async fn all_if_few(&mut self, goal: Option<&Ready>) -> Result<Option<Vec<Frame>>> {
        self.skip_if_nothing_missed(goal);
        let goal = goal.map(|goal| goal.cursor);
        let Some(from) = self.cursor_short_of(goal) else { return Ok(None) };

        let tenant = &self.caller.tenant;
        let _permits = self.caller.acquire(&tenant.shares.connects).await?;
        let request = ShortReplay {
            user: self.caller.actor.require_user()?.clone(),
            large_groups: self.large_groups,
            from,
            goal,
        };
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
pub async fn listen(
    node: &Node,
    caller: &Caller,
    transport: Transport,
    large_groups: LargeGroups,
) -> Result<(Listener, Ready)> {
    let attached = attach(caller, &Arc::new(Outbox::new(transport, large_groups))).await?;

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
    Err(handover_failed())
}

pub(super) fn handover_failed() -> Error {
    Code::Unavailable.because("this node cannot keep up with the log")
}
