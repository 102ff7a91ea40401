//! The queue of frames for one socket or one waiting poll.
//!
//! Any task may push into it, and the connection's own task writes it out. It is bounded in bytes: a client that
//! falls too far behind is closed, and resumes from its cursor when it comes back.

use super::Frame;
use crate::model::{CloseReason, LargeGroups, MessageId};
use parking_lot::Mutex;
use std::{
    collections::VecDeque,
    io::{self, IoSlice},
    task::{Context, Poll, Waker, ready},
};
use tokio::sync::OwnedSemaphorePermit;

/// A client that has stopped taking data is closed beyond this many queued bytes.
const STALLED_BYTES: usize = 1024 * 1024;
/// This bounds any other queue. One can outgrow the first limit only between two runs of its socket's task.
const BURST_BYTES: usize = 8 * STALLED_BYTES;
/// A viewer who has stopped taking data skips frames beyond this many queued bytes, and is not closed for them.
const STALLED_VIEWER_BYTES: usize = 64 * 1024;
const FRAMES_PER_WRITE: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Socket,
    /// A poll takes logged events only.
    Poll,
}

pub struct Outbox {
    pub transport: Transport,
    pub large_groups: LargeGroups,
    queue: Mutex<FrameQueue>,
}

#[derive(Default)]
struct FrameQueue {
    frames: VecDeque<Frame>,
    /// The sum of the lengths of `frames`.
    bytes: usize,
    /// How many bytes of the first frame are written already.
    offset: usize,
    /// Lists those of `frames` that a newer state of their message would replace.
    large_updates: Vec<(MessageId, Frame)>,
    /// Lists those of `frames` that count against the memory of the client's answers, each with its permits.
    counted: Vec<(Frame, Vec<OwnedSemaphorePermit>)>,
    /// Whether the socket refused the last write.
    is_stalled: bool,
    /// Whether the client has taken any bytes since the last call of [`Outbox::take_progress`].
    has_progressed: bool,
    /// How many of the client's requests still wait for their answer.
    unanswered: u32,
    pending: PendingActions,
    waker: Option<Waker>,
}

/// What the connection's task must do, besides writing frames.
#[derive(Clone, Copy, Default)]
pub struct PendingActions {
    pub close: Option<CloseReason>,
    /// Whether it must check again that the caller may be connected, since a ban or a setting has changed.
    pub recheck: bool,
}

impl Outbox {
    pub fn new(transport: Transport, large_groups: LargeGroups) -> Self {
        Self { transport, large_groups, queue: Mutex::default() }
    }

    pub fn push(&self, frame: Frame) {
        self.change_and_wake(|queue| queue.push(frame));
    }

    /// Queues a frame that a slow client may go without. Returns false, and drops it, if the client is too far behind.
    pub fn push_unless_behind(&self, frame: &Frame) -> bool {
        let mut is_queued = false;
        self.change_and_wake(|queue| {
            let limit = if queue.is_stalled { STALLED_VIEWER_BYTES } else { STALLED_BYTES / 2 };
            is_queued = queue.bytes < limit;
            if is_queued {
                queue.push(frame.clone());
            }
        });
        is_queued
    }

    /// Queues a frame that holds the whole of a large message, and drops an earlier one that still waits.
    pub fn push_update(&self, message: MessageId, frame: Frame) {
        self.change_and_wake(|queue| {
            if queue.pending.close.is_none() {
                queue.drop_update(message);
                queue.large_updates.push((message, frame.clone()));
                queue.push(frame);
            }
        });
    }

    /// Keeps the permits until `frame`, which is about to be queued, has been written or dropped.
    pub fn hold_until_written(&self, frame: &Frame, permits: Vec<OwnedSemaphorePermit>) {
        if !permits.is_empty() {
            self.queue.lock().counted.push((frame.clone(), permits));
        }
    }

    /// Counts a request whose answer will come through [`Self::answer`].
    pub fn expect_answer(&self) {
        self.queue.lock().unanswered += 1;
    }

    /// Ends a request that [`Self::expect_answer`] counted. Some requests end without a frame.
    pub fn answer(&self, frame: Option<Frame>) {
        self.change_and_wake(|queue| {
            queue.unanswered -= 1;
            if let Some(frame) = frame {
                queue.push(frame);
            }
        });
    }

    pub fn unanswered(&self) -> u32 {
        self.queue.lock().unanswered
    }

    /// Takes no more frames. Those already queued are still sent, and an earlier reason to close stays.
    pub fn close(&self, close: CloseReason) {
        self.change_and_wake(|queue| {
            queue.pending.close.get_or_insert(close);
        });
    }

    /// Closes the outbox, and queues the WebSocket's close frame behind all others.
    pub fn finish(&self, close: CloseReason, frame: Frame) {
        let mut queue = self.queue.lock();
        queue.pending.close = Some(close);
        queue.bytes += frame.as_bytes().len();
        queue.frames.push_back(frame);
    }

    pub fn ask_recheck(&self) {
        self.change_and_wake(|queue| queue.pending.recheck = true);
    }

    /// Takes what the connection's task must do now, and has that task woken at the next change of any kind.
    pub fn poll_pending_actions(&self, context: &Context) -> PendingActions {
        let mut queue = self.queue.lock();
        queue.waker.get_or_insert_with(|| context.waker().clone());
        let pending = queue.pending;
        queue.pending.recheck = false;
        pending
    }

    pub fn is_empty(&self) -> bool {
        self.queue.lock().frames.is_empty()
    }

    /// Takes every frame, for a poll's answer. Returns `None` if the outbox is closed, since frames may be missing then.
    pub fn take_all(&self) -> Option<Vec<Frame>> {
        let mut queue = self.queue.lock();
        let frames = std::mem::take(&mut queue.frames);
        queue.bytes = 0;
        queue.large_updates = Vec::new();
        queue.pending.close.is_none().then(|| frames.into())
    }

    /// Tells whether the client kept up, or at least took something, since the last call.
    pub fn take_progress(&self) -> bool {
        let mut queue = self.queue.lock();
        let has_progressed = std::mem::take(&mut queue.has_progressed);
        has_progressed || !queue.is_stalled
    }

    /// Hands the queued frames to `write`, many at a time, until none is left or the socket is full.
    pub fn poll_flush(&self, mut write: impl FnMut(&[IoSlice]) -> Poll<io::Result<usize>>) -> Poll<io::Result<()>> {
        let mut queue = self.queue.lock();
        while !queue.frames.is_empty() {
            let frames = queue.frames.iter().take(FRAMES_PER_WRITE);
            let mut slices: Vec<_> = frames.map(|frame| IoSlice::new(frame.as_bytes())).collect();
            slices[0].advance(queue.offset);

            let attempt = write(&slices);
            queue.is_stalled = attempt.is_pending();
            match ready!(attempt)? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => queue.advance(written),
            }
        }
        // An idle socket keeps no buffer.
        queue.frames = VecDeque::new();
        queue.large_updates = Vec::new();
        Poll::Ready(Ok(()))
    }

    fn change_and_wake(&self, change: impl FnOnce(&mut FrameQueue)) {
        let mut queue = self.queue.lock();
        change(&mut queue);
        let waker = queue.waker.take();
        drop(queue);
        if let Some(waker) = waker {
            waker.wake();
        }
    }
}

impl FrameQueue {
    fn push(&mut self, frame: Frame) {
        if self.pending.close.is_some() {
            return;
        }
        self.bytes += frame.as_bytes().len();
        self.frames.push_back(frame);

        let limit = if self.is_stalled { STALLED_BYTES } else { BURST_BYTES };
        if self.bytes > limit {
            self.drop_unwritten();
            self.pending.close = Some(CloseReason::TooSlow);
        }
    }

    fn drop_unwritten(&mut self) {
        // A frame that is half written must be finished, or the client could not read the close frame.
        let half_written = usize::from(self.offset > 0);
        self.frames.truncate(half_written);
        self.frames.shrink_to_fit();

        let kept = self.frames.front();
        self.bytes = kept.map_or(0, |frame| frame.as_bytes().len());
        self.counted.retain(|(counted, _)| kept.is_some_and(|kept| kept.is_same(counted)));
        self.large_updates = Vec::new();
    }

    fn drop_update(&mut self, message: MessageId) {
        let Some(listed_at) = self.large_updates.iter().position(|(id, _)| *id == message) else { return };
        let (_, outdated) = self.large_updates.remove(listed_at);
        let Some(index) = self.frames.iter().rposition(|frame| frame.is_same(&outdated)) else { return };
        let is_half_written = index == 0 && self.offset > 0;
        if !is_half_written {
            self.frames.remove(index);
            self.bytes -= outdated.as_bytes().len();
        }
    }

    /// Notes that the socket took `written` more bytes, and lets go of the frames that are now whole.
    fn advance(&mut self, written: usize) {
        self.has_progressed = true;
        self.offset += written;
        while let Some(frame) = self.frames.pop_front_if(|frame| frame.as_bytes().len() <= self.offset) {
            self.offset -= frame.as_bytes().len();
            self.bytes -= frame.as_bytes().len();
            if !self.counted.is_empty() {
                self.counted.retain(|(counted, _)| !counted.is_same(&frame));
                self.counted.shrink_to_fit();
            }
            if self.large_updates.first().is_some_and(|(_, update)| update.is_same(&frame)) {
                self.large_updates.remove(0);
            }
        }
    }
}
