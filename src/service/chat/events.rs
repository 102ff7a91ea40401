//! Following the log. A socket and a poll do the same: attach to the hub at some cursor, replay
//! from the database up to it, and take the rest from the outbox.

use crate::{
    fanout::{Frame, Listener, Outbox, Ready, Transport},
    log::{Replay, ShortReplay},
    metrics::{METRICS, Raised},
    model::{Close, Code, Cursor, Error, Result, Timestamp, Unread, limits},
    service::node::{Caller, Node, Turn, item_bytes},
};
use std::{future::poll_fn, sync::Arc, task::Poll, time::Duration};

const HANDOVER_ATTEMPTS: usize = 3;
/// A page of replay opens up to 256 messages, although it keeps only the first few if they are large.
const PAGE_READ_BYTES: usize = 256 * item_bytes::MESSAGE;

/// What a caller missed since their cursor.
pub struct Backlog<'a> {
    caller: &'a Caller,
    replay: Replay,
}

impl<'a> Backlog<'a> {
    /// A cursor that cannot be read counts as none.
    pub fn new(caller: &'a Caller, cursor: Option<&str>) -> Result<Self> {
        let user = caller.actor.require_user()?.clone();
        Ok(Self { caller, replay: Replay::new(caller.tenant.key, user, cursor.and_then(Cursor::parse)) })
    }

    /// The next frames on the way to `goal` (or else to the end of the log), and whether they are the last.
    pub async fn next(&mut self, goal: Option<&Ready>) -> Result<(Vec<Frame>, bool)> {
        self.skip_quiet(goal);
        loop {
            let Self { caller, replay } = self;
            let tenant = &caller.tenant;
            let goal = goal.map(|goal| goal.cursor);
            if replay.cursor().is_none_or(|from| Some(from) == goal) {
                return Ok((Vec::new(), true));
            }
            // Sockets begin without a goal, and after an outage they all come back at once.
            let turn = if goal.is_none() { caller.take_turn(&tenant.shares.backlogs).await? } else { Turn::new() };
            let memory = caller.reserve(PAGE_READ_BYTES).await?;
            let db = caller.reader().await?.holding(turn).holding(memory);
            let page = replay.next(&mut db.snapshot(tenant.key).await?, goal).await;
            let page = page.inspect_err(|error| tenant.feed.note_failure(error))?;
            // After the reading, so that the page holds nothing from after a ban or the token's end.
            caller.check_still_admitted()?;
            if page.is_last || !page.frames.is_empty() {
                return Ok((page.frames, page.is_last));
            }
        }
    }

    /// All the frames up to `goal` if they are few, read together with other callers'. Otherwise, use [`Self::next`].
    pub async fn all_if_few(&mut self, goal: Option<&Ready>) -> Result<Option<Vec<Frame>>> {
        self.skip_quiet(goal);
        let tenant = &self.caller.tenant;
        let goal = goal.map(|goal| goal.cursor);
        let Some(from) = self.replay.cursor().filter(|&from| Some(from) != goal) else { return Ok(None) };
        let _turn = self.caller.take_turn(&tenant.shares.connects).await?;
        let asked = ShortReplay { user: self.caller.actor.require_user()?.clone(), from, goal };
        let replayed = match tenant.connect_reads.replays.ask(asked).await {
            // It may be someone else's entry that cannot be read.
            Err(error) if error.code != Code::Unavailable => None,
            replayed => replayed?,
        };
        self.caller.check_still_admitted()?;
        let (frames, reached) = replayed.unzip();
        reached.into_iter().for_each(|reached| self.replay.skip_to(reached));
        Ok(frames)
    }

    fn skip_quiet(&mut self, goal: Option<&Ready>) {
        if let Some(goal) = goal.filter(|goal| goal.quiet_since.is_some() && goal.quiet_since == self.replay.cursor()) {
            self.replay.skip_to(goal.cursor);
        }
    }

    /// Whether the frames so far lead without a gap from the caller's cursor to `goal`.
    pub fn has_reached(&self, goal: &Ready) -> bool {
        self.replay.cursor() == Some(goal.cursor)
    }
}

/// Attaches the caller to the hub, at a cursor that covers every write acknowledged before this call.
pub async fn subscribe(node: &Node, caller: &Caller, transport: Transport) -> Result<(Listener, Ready)> {
    let attached = attach(caller, &Arc::new(Outbox::new(transport))).await?;
    // Checked after attaching, since whoever changes these only tells the outboxes that exist.
    caller.check_admitted()?;
    if node.stopping.is_cancelled() { Err(Error::shutting_down()) } else { Ok(attached) }
}

async fn attach(caller: &Caller, outbox: &Arc<Outbox>) -> Result<(Listener, Ready)> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    for _ in 0..HANDOVER_ATTEMPTS {
        tenant.feed.catch_up().await?;
        if let Some(attached) = tenant.fanout.attach(user, outbox)? {
            return Ok(attached);
        }
        let _turn = caller.patient().take_turn(&tenant.shares.connects).await?;
        let handover = tenant.fanout.begin_handover();
        let (taken, badges) = tenant.connect_reads.badges.ask(user.clone()).await?;
        METRICS.state_loads.inc();
        if tenant.fanout.cursor().position < taken.position {
            tenant.feed.catch_up().await?;
        }
        if let Some(attached) = handover.finish(user, taken, &badges, outbox)? {
            return Ok(attached);
        }
    }
    Err(Code::Unavailable.because("this node cannot keep up with the log"))
}

pub struct Polled {
    pub frames: Vec<Frame>,
    pub cursor: Cursor,
    pub has_more: bool,
    pub resumed: bool,
    pub unread: Unread,
}

/// Waits up to `wait` seconds if there is nothing to give. No database connection is held meanwhile.
pub async fn poll(node: &Node, caller: &Caller, cursor: Option<&str>, wait: i64) -> Result<Polled> {
    if !(0..=limits::POLL_WAIT_SECONDS).contains(&wait) {
        return Err(Error::invalid("wait", format_args!("must be 0 to {} seconds", limits::POLL_WAIT_SECONDS)));
    }
    caller.audit_read(None, "events").await?;
    let mut backlog = Backlog::new(caller, cursor)?;
    let (listener, ready) = subscribe(node, caller, Transport::Poll).await?;
    let (frames, is_last) = backlog.next(Some(&ready)).await?;
    let so_far = backlog.replay.cursor().filter(|_| !is_last);
    let resumed = so_far.is_some() || backlog.has_reached(&ready);
    let polled =
        Polled { frames, cursor: so_far.unwrap_or(ready.cursor), has_more: !is_last, resumed, unread: ready.unread };
    if !resumed || !polled.frames.is_empty() || wait == 0 {
        return Ok(polled);
    }

    let _waiting = Raised::new(&METRICS.waiting_polls);
    let wait = Duration::from_secs(wait as u64).min(caller.expires_at.since(Timestamp::now()));
    let close = tokio::time::timeout(wait, wait_for_news(caller, &listener.outbox)).await.unwrap_or(Ok(None))?;
    Ok(match listener.drain() {
        Some((frames, Ready { cursor, unread, .. })) => Polled { frames, cursor, unread, ..polled },
        // What the outbox refused, the next poll replays.
        None => Polled { has_more: close != Some(Close::Restart), ..polled },
    })
}

async fn wait_for_news(caller: &Caller, outbox: &Outbox) -> Result<Option<Close>> {
    poll_fn(|context| {
        let notice = outbox.watch(context);
        if notice.recheck {
            caller.check_admitted()?;
        }
        if notice.close.is_some() || !outbox.is_empty() { Poll::Ready(Ok(notice.close)) } else { Poll::Pending }
    })
    .await
}
