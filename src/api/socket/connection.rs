//! Reads and writes the bytes of one WebSocket.
//!
//! The tungstenite crate parses what the client sends. It is not used for writing, since it would copy each frame for
//! each socket: the outbox's shared frames go straight to the TCP stream instead.

use crate::{
    fanout::{Frame, Outbox, Transport},
    model::{CloseReason, LargeGroups, limits},
};
use bytes::Bytes;
use socket2::SockRef;
use std::{
    future::poll_fn,
    io::{self, IoSlice, Read, Write},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};
use tokio::{
    io::{AsyncRead, AsyncWriteExt, Interest, ReadBuf},
    net::TcpStream,
    time::{sleep, timeout},
};
use tokio_tungstenite::tungstenite::{
    self, Message,
    protocol::{Role, WebSocketConfig, WebSocketContext},
};
use tokio_util::sync::CancellationToken;

const READ_BUFFER: usize = 1024;
const NORMAL_CLOSURE: u16 = 1000;
/// A stalled client gets this long to take the close frame, which tells it why.
const LINGER: Duration = Duration::from_secs(30);
/// A client that has the close frame gets this long to hang up.
const HANG_UP_TIMEOUT: Duration = Duration::from_secs(1);

pub struct SocketConnection {
    stream: TcpStream,
    pub outbox: Arc<Outbox>,
    /// tungstenite's buffer never shrinks, so the reader exists only while it may hold bytes.
    reader: Option<Box<WebSocketContext>>,
    /// The reader holds no more bytes than this. When it is 0, the reader can go.
    buffered: usize,
}

pub enum Incoming {
    Text(Bytes),
    Binary,
    /// A ping or a pong, which needs nothing more of the caller.
    Control,
}

fn reader_config() -> Option<WebSocketConfig> {
    let limit = Some(limits::REQUEST_BYTES);
    Some(WebSocketConfig::default().read_buffer_size(READ_BUFFER).max_message_size(limit).max_frame_size(limit))
}

impl SocketConnection {
    /// The bytes in `early` are what the client sent right behind its upgrade request.
    pub fn new(stream: TcpStream, early: &[u8]) -> Self {
        let reader = || Box::new(WebSocketContext::from_partially_read(early.to_vec(), Role::Server, reader_config()));
        let outbox = Arc::new(Outbox::new(Transport::Socket, LargeGroups::default()));
        Self { stream, outbox, reader: (!early.is_empty()).then(reader), buffered: early.len() }
    }

    pub fn poll_receive(&mut self, context: &mut Context) -> Poll<Result<Incoming, CloseReason>> {
        if self.reader.is_none() {
            ready!(self.stream.poll_read_ready(context)).map_err(|_| CloseReason::Lost)?;
        }
        let reader = self.reader.get_or_insert_with(|| Box::new(WebSocketContext::new(Role::Server, reader_config())));
        let result = reader.read(&mut ReadAdapter { stream: &mut self.stream, context, read: &mut self.buffered });
        if let Ok(message) = &result {
            self.buffered = self.buffered.saturating_sub(shortest_frame(message.len()));
        }
        if self.buffered == 0 {
            self.reader = None;
        }

        Poll::Ready(match result {
            Ok(Message::Text(text)) => Ok(Incoming::Text(text.into())),
            Ok(Message::Binary(_)) => Ok(Incoming::Binary),
            Ok(Message::Ping(payload)) => {
                self.outbox.push(Frame::pong(&payload));
                Ok(Incoming::Control)
            }
            Ok(Message::Pong(_) | Message::Frame(_)) => Ok(Incoming::Control),
            Ok(Message::Close(frame)) => {
                Err(CloseReason::ByClient(frame.map_or(NORMAL_CLOSURE, |frame| frame.code.into())))
            }
            Err(tungstenite::Error::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => return Poll::Pending,
            Err(tungstenite::Error::Capacity(_)) => Err(CloseReason::TooLarge),
            Err(tungstenite::Error::Protocol(tungstenite::error::ProtocolError::ResetWithoutClosingHandshake)) => {
                Err(CloseReason::Lost)
            }
            Err(tungstenite::Error::Protocol(_) | tungstenite::Error::Utf8(_)) => Err(CloseReason::BrokeProtocol),
            Err(_) => Err(CloseReason::Lost),
        })
    }

    pub fn poll_flush(&mut self, context: &mut Context) -> Poll<Result<(), CloseReason>> {
        self.outbox.poll_flush(|slices| poll_send(&self.stream, context, slices)).map_err(|_| CloseReason::Lost)
    }

    /// Sends what is queued and then the close frame.
    pub async fn close(&mut self, close: CloseReason, stopping: &CancellationToken) {
        if close == CloseReason::Lost {
            return;
        }
        self.reader = None;
        let (code, reason) = close.code_and_reason();
        self.outbox.finish(close, Frame::close(code, reason));
        let deadline = async {
            // A silent client has had its time already.
            if close != CloseReason::Silent {
                _ = timeout(LINGER, stopping.cancelled()).await;
            }
            sleep(HANG_UP_TIMEOUT).await;
        };
        tokio::select! {
            _ = poll_fn(|context| self.poll_flush(context)) => {}
            () = deadline => return,
        }
        // Closing with unread bytes would reset the connection, and the client could lose the frame.
        _ = self.stream.shutdown().await;
        _ = timeout(HANG_UP_TIMEOUT, tokio::io::copy(&mut self.stream, &mut tokio::io::sink())).await;
    }
}

/// Writes with `sendmsg`. tokio would call `writev`, which is slower, since it passes through the kernel's file layer.
fn poll_send(stream: &TcpStream, context: &mut Context, slices: &[IoSlice]) -> Poll<io::Result<usize>> {
    loop {
        ready!(stream.poll_write_ready(context))?;
        match stream.try_io(Interest::WRITABLE, || SockRef::from(stream).send_vectored(slices)) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            sent => return Poll::Ready(sent),
        }
    }
}

/// Returns the fewest bytes in which a client can send a payload of this length.
fn shortest_frame(payload: usize) -> usize {
    let header = match payload {
        0..=125 => 6,
        126..=0xffff => 8,
        _ => 14,
    };
    header + payload
}

/// Feeds tungstenite from the stream, and drops the replies that it would write itself.
struct ReadAdapter<'a, 'b> {
    stream: &'a mut TcpStream,
    context: &'a mut Context<'b>,
    /// It grows by every byte that is read.
    read: &'a mut usize,
}

impl Read for ReadAdapter<'_, '_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut buffer = ReadBuf::new(bytes);
        match Pin::new(&mut *self.stream).poll_read(self.context, &mut buffer)? {
            Poll::Ready(()) => *self.read += buffer.filled().len(),
            Poll::Pending => return Err(io::ErrorKind::WouldBlock.into()),
        }
        Ok(buffer.filled().len())
    }
}

impl Write for ReadAdapter<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
