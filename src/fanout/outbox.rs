use super::Frame;
use crate::model::{Close, MessageId};
use parking_lot::Mutex;
use std::{
    collections::VecDeque,
    io::{self, IoSlice},
    task::{Context, Poll, Waker, ready},
};
use tokio::sync::OwnedSemaphorePermit;

/// A client that has stopped taking data is given up on beyond this many queued bytes.
const STALLED_BYTES: usize = 1024 * 1024;
/// The bound for any other queue. It can outgrow the first limit only between two runs of its socket's task.
const BURST_BYTES: usize = 8 * STALLED_BYTES;
const FRAMES_PER_WRITE: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Socket,
    /// Takes logged events only.
    Poll,
}

/// The frames that wait for one client.
pub struct Outbox {
    pub transport: Transport,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    frames: VecDeque<Frame>,
    /// Those of `frames` that a newer state of their message would replace.
    updates: Vec<(MessageId, Frame)>,
    /// Those of `frames` whose memory is counted against the client's share, each with its permits.
    counted: Vec<(Frame, Vec<OwnedSemaphorePermit>)>,
    /// How much of the first frame is written already.
    offset: usize,
    bytes: usize,
    is_stalled: bool,
    /// Whether the client has taken anything since `take_progress`.
    progressed: bool,
    unanswered: u32,
    notice: Notice,
    waker: Option<Waker>,
}

/// What the owner of an outbox must attend to, besides frames.
#[derive(Clone, Copy, Default)]
pub struct Notice {
    pub close: Option<Close>,
    /// The caller's right to be connected may have changed.
    pub recheck: bool,
}

impl Outbox {
    pub fn new(transport: Transport) -> Self {
        Self { transport, queue: Mutex::default() }
    }

    pub fn push(&self, frame: Frame) {
        self.change(|queue| queue.push(frame));
    }

    /// For a frame that holds the whole of a large message. An earlier one that still waits is dropped.
    pub fn push_update(&self, message: MessageId, frame: Frame) {
        self.change(|queue| {
            if queue.notice.close.is_none() {
                queue.drop_update(message);
                queue.updates.push((message, frame.clone()));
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

    pub fn answer(&self, frame: Option<Frame>) {
        self.change(|queue| {
            queue.unanswered -= 1;
            frame.into_iter().for_each(|frame| queue.push(frame));
        });
    }

    pub fn unanswered(&self) -> u32 {
        self.queue.lock().unanswered
    }

    /// Takes no more frames. Those already queued are still sent.
    pub fn close(&self, close: Close) {
        self.change(|queue| _ = queue.notice.close.get_or_insert(close));
    }

    /// Closes the outbox, and queues the frame that ends a socket behind all others.
    pub fn finish(&self, close: Close, frame: Frame) {
        let mut queue = self.queue.lock();
        queue.notice.close = Some(close);
        queue.bytes += frame.wire().len();
        queue.frames.push_back(frame);
    }

    pub fn ask_recheck(&self) {
        self.change(|queue| queue.notice.recheck = true);
    }

    /// Gives what there is to attend to, and wakes the task at the next change of any kind.
    pub fn watch(&self, context: &Context) -> Notice {
        let mut queue = self.queue.lock();
        queue.waker.get_or_insert_with(|| context.waker().clone());
        let notice = queue.notice;
        queue.notice.recheck = false;
        notice
    }

    pub fn is_empty(&self) -> bool {
        self.queue.lock().frames.is_empty()
    }

    /// `None` if frames were dropped or refused.
    pub fn take_all(&self) -> Option<Vec<Frame>> {
        let mut queue = self.queue.lock();
        (queue.bytes, queue.updates) = Default::default();
        let frames = std::mem::take(&mut queue.frames);
        queue.notice.close.is_none().then(|| frames.into())
    }

    /// Whether the client kept up, or at least took something, since the last call.
    pub fn take_progress(&self) -> bool {
        let mut queue = self.queue.lock();
        std::mem::take(&mut queue.progressed) || !queue.is_stalled
    }

    pub fn poll_flush(&self, mut write: impl FnMut(&[IoSlice]) -> Poll<io::Result<usize>>) -> Poll<io::Result<()>> {
        let mut queue = self.queue.lock();
        while !queue.frames.is_empty() {
            let mut slices: Vec<_> =
                queue.frames.iter().take(FRAMES_PER_WRITE).map(|frame| IoSlice::new(frame.wire())).collect();
            slices[0].advance(queue.offset);
            let attempt = write(&slices);
            queue.is_stalled = attempt.is_pending();
            match ready!(attempt)? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => queue.advance(written),
            }
        }
        // An idle socket keeps no buffer.
        (queue.frames, queue.updates) = Default::default();
        Poll::Ready(Ok(()))
    }

    fn change(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = self.queue.lock();
        change(&mut queue);
        let waker = queue.waker.take();
        drop(queue);
        waker.into_iter().for_each(Waker::wake);
    }
}

impl Queue {
    fn push(&mut self, frame: Frame) {
        if self.notice.close.is_some() {
            return;
        }
        self.bytes += frame.wire().len();
        self.frames.push_back(frame);
        if self.bytes > if self.is_stalled { STALLED_BYTES } else { BURST_BYTES } {
            // A frame that is half written must be finished, or the close frame could not be read.
            self.frames.truncate(usize::from(self.offset > 0));
            self.frames.shrink_to_fit();
            self.updates = Vec::new();
            self.counted.retain(|(counted, _)| self.frames.front().is_some_and(|kept| kept.is(counted)));
            self.bytes = self.frames.front().map_or(0, |frame| frame.wire().len());
            self.notice.close = Some(Close::TooSlow);
        }
    }

    fn drop_update(&mut self, message: MessageId) {
        let Some(index) = self.updates.iter().position(|(id, _)| *id == message) else { return };
        let (_, old) = self.updates.remove(index);
        let place = self.frames.iter().rposition(|frame| frame.is(&old));
        if let Some(place) = place.filter(|&place| place > 0 || self.offset == 0) {
            self.frames.remove(place);
            self.bytes -= old.wire().len();
        }
    }

    fn advance(&mut self, written: usize) {
        self.progressed = true;
        self.offset += written;
        while let Some(length) =
            self.frames.front().map(|frame| frame.wire().len()).filter(|&length| length <= self.offset)
        {
            let written = self.frames.pop_front();
            if let Some(written) = &written
                && !self.counted.is_empty()
            {
                self.counted.retain(|(counted, _)| !counted.is(written));
                self.counted.shrink_to_fit();
            }
            if self.updates.first().zip(written).is_some_and(|((_, update), written)| update.is(&written)) {
                self.updates.remove(0);
            }
            self.offset -= length;
            self.bytes -= length;
        }
    }
}
