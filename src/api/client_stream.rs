//! A client's TCP connection for as long as it speaks HTTP, with a timeout on writes.
//!
//! Without the timeout, a client that stops reading would hold its answer's memory for ever.

use crate::metrics::METRICS;
use socket2::SockRef;
use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Sleep, sleep},
};

/// A TCP stream whose writes fail after `write_timeout` without progress. The crate `tokio-io-timeout` does the same,
/// but its wrappers are pinned, so the stream could not be taken out again when it becomes a WebSocket.
pub struct ClientStream {
    stream: TcpStream,
    write_timeout: Duration,
    /// The timer runs while a write waits for room in the kernel's buffer, and is `None` otherwise.
    stall_timer: Option<Pin<Box<Sleep>>>,
}

impl ClientStream {
    pub fn new(stream: TcpStream, write_timeout: Duration) -> Self {
        Self { stream, write_timeout, stall_timer: None }
    }

    pub fn into_inner(self) -> TcpStream {
        self.stream
    }

    /// Handles a write when tokio says that the socket is not writable. The kernel reports a socket as writable only
    /// once much of its buffer is free, and a slow client may need longer than the timeout for that. So this writes to
    /// the socket directly, into whatever room there is, and gives up only if there is none after the whole timeout.
    fn poll_stalled_write(&mut self, context: &mut Context, slices: &[IoSlice]) -> Poll<io::Result<usize>> {
        let socket = SockRef::from(&self.stream);
        match socket.send_vectored(slices) {
            // The buffer is completely full, so go on to the timer.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            written => return Poll::Ready(written),
        }

        let timer = self.stall_timer.get_or_insert_with(|| Box::pin(sleep(self.write_timeout)));
        ready!(timer.as_mut().poll(context));

        METRICS.stalled_answers.inc();
        // With no linger time, closing resets the connection, and the kernel drops what it has queued.
        socket.set_linger(Some(Duration::ZERO))?;
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for ClientStream {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for ClientStream {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = match Pin::new(&mut self.stream).poll_write_vectored(context, slices) {
            Poll::Ready(written) => written,
            Poll::Pending => ready!(self.poll_stalled_write(context, slices)),
        };
        self.stall_timer = None;
        Poll::Ready(written)
    }

    /// If this were false, hyper would copy each answer into a buffer of its own, outside the limit on memory.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
