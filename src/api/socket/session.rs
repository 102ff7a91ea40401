//! Runs a socket once it is connected: reads the client's frames, writes its outbox, and keeps the heartbeat.
//!
//! One hand-written poll function does all three, so that an idle socket costs one small task and one timer.

use super::{
    connection::{Incoming, SocketConnection},
    requests::{self, BlockingRequest, SocketClient},
};
use crate::{
    fanout::{Frame, Listener},
    model::{CloseReason, Error, Position, Result, Timestamp},
    service::node::{Caller, Node},
};
use std::{
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
};
use tokio::time::{Instant, Sleep, sleep};

/// With this many requests unanswered, the socket is not read, so TCP slows the client down.
const MOST_UNANSWERED: u32 = 256;
/// After this many frames the task yields, so that a flood cannot starve other tasks.
const FRAMES_PER_TURN: usize = 64;
/// A client that sends nothing, or takes nothing, for this many heartbeats is closed.
const MOST_MISSED_BEATS: u8 = 2;

pub struct Session {
    client: SocketClient,
    /// It fires at the next heartbeat, or when the token expires if that is sooner.
    timer: Pin<Box<Sleep>>,
    next_beat: Instant,
    /// Counts the heartbeats since the client last sent something.
    silent_beats: u8,
    /// Counts the heartbeats since the client last took any of the bytes that wait for it.
    stalled_beats: u8,
}

/// Says why the poll function has stopped.
enum Step {
    BlockingRequest(Box<BlockingRequest>),
    Close(CloseReason),
}

impl Session {
    pub fn new(node: &Node, caller: Caller, listener: Listener, has_events_since: Position) -> Self {
        let timer = Box::pin(sleep(node.config.heartbeat));
        let next_beat = Instant::now() + node.config.heartbeat;
        let mut session = Self {
            client: SocketClient { caller, listener, has_events_since, sends: Default::default(), watching: None },
            timer,
            next_beat,
            silent_beats: 0,
            stalled_beats: 0,
        };
        session.set_timer();
        session
    }

    /// Serves the socket until it must close, and returns the reason.
    pub async fn run(&mut self, node: &Node, connection: &mut SocketConnection) -> CloseReason {
        loop {
            match poll_fn(|context| self.poll(node, connection, context)).await {
                Step::Close(close) => return close,
                Step::BlockingRequest(blocking) => {
                    Box::pin(requests::handle_blocking(node, &mut self.client, blocking)).await;
                    self.set_timer();
                }
            }
        }
    }

    fn poll(&mut self, node: &Node, connection: &mut SocketConnection, context: &mut Context) -> Poll<Step> {
        match self.turn(node, connection, context) {
            Ok(None) => Poll::Pending,
            Ok(Some(blocking)) => Poll::Ready(Step::BlockingRequest(blocking)),
            Err(close) => Poll::Ready(Step::Close(close)),
        }
    }

    /// Does all that can be done without waiting, and writes once for all of it.
    fn turn(
        &mut self,
        node: &Node,
        connection: &mut SocketConnection,
        context: &mut Context,
    ) -> Result<Option<Box<BlockingRequest>>, CloseReason> {
        let pending = connection.outbox.poll_pending_actions(context);
        if let Some(close) = pending.close {
            return Err(close);
        }
        if pending.recheck {
            self.client.caller.check_admitted().map_err(|error| requests::close_for(&error))?;
        }
        let blocking = self.read(connection, context)?;
        while self.timer.as_mut().poll(context).is_ready() {
            self.on_timer(node)?;
        }
        // If the socket is full, the task is woken when it has room again.
        _ = connection.poll_flush(context)?;
        Ok(blocking)
    }

    fn read(
        &mut self,
        connection: &mut SocketConnection,
        context: &mut Context,
    ) -> Result<Option<Box<BlockingRequest>>, CloseReason> {
        for _ in 0..FRAMES_PER_TURN {
            if connection.outbox.unanswered() >= MOST_UNANSWERED {
                // The client is not silent. It is this node that does not read.
                self.silent_beats = 0;
                return Ok(None);
            }
            let Poll::Ready(received) = connection.poll_receive(context)? else { return Ok(None) };
            self.silent_beats = 0;
            match received {
                Incoming::Control => {}
                Incoming::Binary => {
                    connection.outbox.push(requests::error_frame(None, &Error::invalid("frame", "must be text")))
                }
                Incoming::Text(text) => {
                    if let Some(blocking) = requests::handle(&mut self.client, &text) {
                        return Ok(Some(blocking));
                    }
                }
            }
        }
        context.waker().wake_by_ref();
        Ok(None)
    }

    fn on_timer(&mut self, node: &Node) -> Result<(), CloseReason> {
        if self.client.caller.expires_at <= Timestamp::now() {
            return Err(CloseReason::BadToken);
        }
        if self.next_beat <= Instant::now() {
            self.next_beat = Instant::now() + node.config.heartbeat;
            self.silent_beats += 1;
            let has_progressed = self.client.listener.outbox.take_progress();
            self.stalled_beats = if has_progressed { 0 } else { self.stalled_beats + 1 };
            if self.silent_beats >= MOST_MISSED_BEATS || self.stalled_beats >= MOST_MISSED_BEATS {
                return Err(CloseReason::Silent);
            }
            self.client.listener.outbox.push(Frame::ping());
        }
        self.set_timer();
        Ok(())
    }

    fn set_timer(&mut self) {
        let now = Instant::now();
        let until_expiry = self.client.caller.expires_at.since(Timestamp::now());
        let until_beat = self.next_beat.saturating_duration_since(now);
        self.timer.as_mut().reset(now + until_expiry.min(until_beat));
    }
}
