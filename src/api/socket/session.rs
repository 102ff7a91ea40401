//! A socket after `ready`.

use super::{
    connection::{Received, Wire},
    requests::{self, Client, Pause},
};
use crate::{
    fanout::{Frame, Listener},
    model::{Close, Error, Result, Timestamp},
    service::node::{Caller, Node},
};
use std::{
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
};
use tokio::time::{Instant, Sleep, sleep};

/// With this many requests unanswered, the socket is not read, so TCP slows the client down.
const UNANSWERED: u32 = 256;
/// Lets other tasks run between the frames of a flood.
const FRAMES_PER_TURN: usize = 64;

pub struct Session {
    client: Client,
    /// Fires at the next heartbeat, or when the token expires if that is sooner.
    timer: Pin<Box<Sleep>>,
    next_beat: Instant,
    /// Heartbeats since the client last sent something, and since it last took something.
    silent_beats: u8,
    stalled_beats: u8,
}

enum Step {
    Pause(Box<Pause>),
    Close(Close),
}

impl Session {
    pub fn new(node: &Node, caller: Caller, listener: Listener) -> Self {
        let timer = Box::pin(sleep(node.config.heartbeat));
        let next_beat = Instant::now() + node.config.heartbeat;
        let mut session = Self {
            client: Client { caller, listener, sends: Default::default(), watching: None },
            timer,
            next_beat,
            silent_beats: 0,
            stalled_beats: 0,
        };
        session.set_timer();
        session
    }

    pub async fn run(&mut self, node: &Node, wire: &mut Wire) -> Close {
        loop {
            match poll_fn(|context| self.poll(node, wire, context)).await {
                Step::Close(close) => return close,
                Step::Pause(pause) => {
                    Box::pin(requests::handle_pause(node, &mut self.client, pause)).await;
                    self.set_timer();
                }
            }
        }
    }

    fn poll(&mut self, node: &Node, wire: &mut Wire, context: &mut Context) -> Poll<Step> {
        match self.turn(node, wire, context) {
            Ok(None) => Poll::Pending,
            Ok(Some(pause)) => Poll::Ready(Step::Pause(pause)),
            Err(close) => Poll::Ready(Step::Close(close)),
        }
    }

    /// Does all that can be done without waiting, and writes once for all of it.
    fn turn(&mut self, node: &Node, wire: &mut Wire, context: &mut Context) -> Result<Option<Box<Pause>>, Close> {
        let notice = wire.outbox.watch(context);
        if let Some(close) = notice.close {
            return Err(close);
        }
        if notice.recheck {
            self.client.caller.check_admitted().map_err(|error| requests::close_for(&error))?;
        }
        let pause = self.read(wire, context)?;
        while self.timer.as_mut().poll(context).is_ready() {
            self.on_timer(node)?;
        }
        _ = wire.poll_flush(context)?;
        Ok(pause)
    }

    fn read(&mut self, wire: &mut Wire, context: &mut Context) -> Result<Option<Box<Pause>>, Close> {
        for _ in 0..FRAMES_PER_TURN {
            if wire.outbox.unanswered() >= UNANSWERED {
                self.silent_beats = 0;
                return Ok(None);
            }
            let Poll::Ready(received) = wire.poll_receive(context)? else { return Ok(None) };
            self.silent_beats = 0;
            match received {
                Received::Control => {}
                Received::Binary => {
                    wire.outbox.push(requests::error_frame(None, &Error::invalid("frame", "must be text")))
                }
                Received::Text(text) => {
                    if let Some(pause) = requests::handle(&mut self.client, &text) {
                        return Ok(Some(pause));
                    }
                }
            }
        }
        context.waker().wake_by_ref();
        Ok(None)
    }

    fn on_timer(&mut self, node: &Node) -> Result<(), Close> {
        if self.client.caller.expires_at <= Timestamp::now() {
            return Err(Close::BadToken);
        }
        if self.next_beat <= Instant::now() {
            self.next_beat = Instant::now() + node.config.heartbeat;
            self.silent_beats += 1;
            self.stalled_beats = if self.client.listener.outbox.take_progress() { 0 } else { self.stalled_beats + 1 };
            if self.silent_beats >= 2 || self.stalled_beats >= 2 {
                return Err(Close::Silent);
            }
            self.client.listener.outbox.push(Frame::ping());
        }
        self.set_timer();
        Ok(())
    }

    fn set_timer(&mut self) {
        let now = Instant::now();
        let wait =
            self.client.caller.expires_at.since(Timestamp::now()).min(self.next_beat.saturating_duration_since(now));
        self.timer.as_mut().reset(now + wait);
    }
}
