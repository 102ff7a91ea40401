//! The tests' WebSocket client. It has a way to connect for each kind of test, and reads frames only on demand. To show
//! that an event did not come, a test calls [`Socket::drain`] instead of sleeping.

use std::collections::{BTreeSet, VecDeque};

use futures_util::{SinkExt, StreamExt};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{Instant, timeout_at};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use tokio_tungstenite::{WebSocketStream, client_async_with_config};

use super::{Chat, Client, Json, PATIENCE};

/// The ids of the conversations that [`Socket::drain`] created to mark the end of the events. Tests never see theirs.
static BARRIERS: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

pub(super) fn is_barrier(frame: &Value) -> bool {
    conversation_of(frame).is_some_and(|id| BARRIERS.lock().contains(id))
}

/// Returns the id of the conversation that a frame is about.
pub fn conversation_of(frame: &Value) -> Option<&str> {
    ["/conversationId", "/conversation/id", "/message/conversationId"].iter().find_map(|at| frame.pointer(at)?.as_str())
}

/// A WebSocket that reads only when asked to: left alone, it is a stalled client.
pub struct Socket {
    /// The `ready` frame.
    pub ready: Value,
    /// The events that came before `ready`.
    pub replayed: Vec<Value>,
    /// The cursor of the last frame read that had one.
    pub cursor: String,
    client: Client,
    stream: WebSocketStream<TcpStream>,
    /// Frames that were read while waiting for an answer.
    held: VecDeque<Value>,
    last_id: u64,
}

/// Returns a configuration with a small read buffer, since some tests hold thousands of sockets.
fn small_buffers() -> Option<WebSocketConfig> {
    Some(WebSocketConfig::default().read_buffer_size(8 * 1024))
}

impl Client {
    /// Upgrades, and sends nothing yet.
    pub async fn open_socket(&self) -> Socket {
        self.upgrade(TcpSocket::new_v4().unwrap()).await.unwrap()
    }

    async fn upgrade(&self, tcp: TcpSocket) -> tokio_tungstenite::tungstenite::Result<Socket> {
        let address = self.address();
        let mut request = format!("ws://{address}/v1/ws").into_client_request().unwrap();
        request.headers_mut().extend(self.headers.clone());
        let tcp = tcp.connect(address).await?;
        tcp.set_nodelay(true)?;
        let (stream, _) = client_async_with_config(request, tcp, small_buffers()).await?;
        Ok(self.socket_on(stream))
    }

    fn socket_on(&self, stream: WebSocketStream<TcpStream>) -> Socket {
        Socket {
            ready: Value::Null,
            replayed: Vec::new(),
            cursor: String::new(),
            client: self.clone(),
            stream,
            held: VecDeque::new(),
            last_id: 0,
        }
    }

    /// Sends `connect` right behind the upgrade request, so that it is in time however busy the test is.
    pub async fn begin_connect_eagerly(&self, cursor: &str) -> Socket {
        const UPGRADE: &[u8] = b"GET /v1/ws HTTP/1.1\r\nhost: tidings\r\nconnection: upgrade\r\nupgrade: websocket\r\n\
            sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
        let mut tcp = TcpStream::connect(self.address()).await.unwrap();
        tcp.set_nodelay(true).unwrap();
        tcp.write_all(UPGRADE).await.unwrap();
        let mut socket = self.socket_on(WebSocketStream::from_raw_socket(tcp, Role::Client, small_buffers()).await);
        socket.send(json!({"type": "connect", "token": self.token, "cursor": cursor})).await;

        let tcp = socket.stream.get_mut();
        let mut answer = [0; 1024];
        tcp.peek(&mut answer).await.unwrap();
        assert!(answer.starts_with(b"HTTP/1.1 101"), "{}", String::from_utf8_lossy(&answer));
        let length = answer.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4;
        tcp.read_exact(&mut answer[..length]).await.unwrap();
        socket
    }

    /// Sends `connect`, and leaves the outcome to be read.
    pub async fn begin_connect(&self, cursor: Option<&str>) -> Socket {
        self.try_begin_connect(cursor).await.unwrap()
    }

    /// Like [`Self::begin_connect`], but returns an error if the node is gone.
    pub async fn try_begin_connect(&self, cursor: Option<&str>) -> tokio_tungstenite::tungstenite::Result<Socket> {
        self.greet(TcpSocket::new_v4()?, cursor).await
    }

    pub async fn connect_narrow(&self) -> Socket {
        self.begin_connect_narrow(None).await.until_ready().await
    }

    /// Sends `connect` over a connection with small packets and a small window, so that the node notices a client that
    /// does not read. On plain loopback, the kernel would buffer megabytes.
    pub async fn begin_connect_narrow(&self, cursor: Option<&str>) -> Socket {
        let tcp = TcpSocket::new_v4().unwrap();
        tcp.set_recv_buffer_size(16 * 1024).unwrap();
        socket2::SockRef::from(&tcp).set_tcp_mss(1400).unwrap();
        self.greet(tcp, cursor).await.unwrap()
    }

    async fn greet(&self, tcp: TcpSocket, cursor: Option<&str>) -> tokio_tungstenite::tungstenite::Result<Socket> {
        let mut socket = self.upgrade(tcp).await?;
        let frame = json!({"type": "connect", "token": self.token, "cursor": cursor});
        socket.send_raw(Message::text(frame.to_string())).await?;
        Ok(socket)
    }

    pub async fn connect(&self) -> Socket {
        self.begin_connect(None).await.until_ready().await
    }

    /// Connects with more fields in the `connect` frame.
    pub async fn connect_with(&self, mut frame: Value) -> Socket {
        frame["type"] = "connect".into();
        frame["token"] = json!(self.token);
        let mut socket = self.open_socket().await;
        socket.send(frame).await;
        socket.until_ready().await
    }

    /// Connects with a cursor that the server must accept.
    pub async fn resume(&self, cursor: &str) -> Socket {
        let socket = self.begin_connect(Some(cursor)).await.until_ready().await;
        assert_eq!(socket.ready["resumed"], true, "{}", socket.ready);
        socket
    }
}

impl Socket {
    pub async fn until_ready(mut self) -> Self {
        self.replayed = self.through(|frame| frame["type"] == "ready").await;
        self.ready = self.replayed.pop().unwrap();
        self
    }

    pub async fn send(&mut self, frame: Value) {
        self.send_raw(Message::text(frame.to_string())).await.unwrap();
    }

    pub async fn send_raw(&mut self, message: Message) -> tokio_tungstenite::tungstenite::Result<()> {
        self.stream.send(message).await
    }

    /// Sends a frame with a new `id`, and returns its answer. Other frames stay to be read.
    pub async fn request(&mut self, mut frame: Value) -> Value {
        self.last_id += 1;
        let id = json!(self.last_id);
        frame["id"] = id.clone();
        self.send(frame).await;
        let mut frames = self.through(|frame| frame["id"] == id).await;
        let answer = frames.pop().unwrap();
        self.held.extend(frames);
        answer
    }

    /// Sends a message with these fields, and returns the `ack` or `error`.
    pub async fn send_message(&mut self, chat: &Chat, mut fields: Value) -> Value {
        fields["type"] = "send".into();
        fields["conversationId"] = chat.id.as_str().into();
        self.request(fields).await
    }

    /// Subscribes to an open group, and returns the `ack` or `error`.
    pub async fn subscribe(&mut self, chat: &Chat, after: Option<i64>) -> Value {
        self.request(json!({"type": "subscribe", "conversationId": chat.id, "after": after})).await
    }

    pub async fn next(&mut self) -> Value {
        self.through(|_| true).await.remove(0)
    }

    /// Returns the next frame of this type. Those before it are dropped.
    pub async fn next_of(&mut self, kind: &str) -> Value {
        self.through(|frame| frame["type"] == kind).await.pop().unwrap()
    }

    /// Reads frames up to and including the first for which `last` is true.
    pub async fn through(&mut self, mut last: impl FnMut(&Value) -> bool) -> Vec<Value> {
        let mut frames = Vec::new();
        loop {
            let frame = self.receive().await.unwrap_or_else(|end| panic!("{end:?} after {:?}", frames.last()));
            if !is_barrier(&frame) {
                let done = last(&frame);
                frames.push(frame);
                if done {
                    return frames;
                }
            }
        }
    }

    /// Returns every frame that the writes acknowledged so far cause, so it can also show that none came.
    ///
    /// Events arrive in order, so the events of a new conversation mark the end. It takes two, one after the other,
    /// because a merged `unread` frame may trail the first.
    pub async fn drain(&mut self) -> Vec<Value> {
        let barrier = self.client.group([]).await;
        BARRIERS.lock().insert(barrier.id.clone());
        let mut frames = Vec::new();
        for kind in ["conversation.added", "conversation.removed"] {
            loop {
                let frame = self.receive().await.unwrap_or_else(|end| panic!("{end:?} before {kind}"));
                if frame["type"] == kind && conversation_of(&frame) == Some(&barrier.id) {
                    break;
                }
                frames.push(frame);
            }
            if kind == "conversation.added" {
                self.client.remove(&barrier, &self.client).await;
            }
        }
        frames.retain(|frame| !is_barrier(frame));
        frames
    }

    /// Reads until the server closes the socket, and returns the close code.
    pub async fn close_code(&mut self) -> u16 {
        loop {
            match self.receive().await {
                Ok(_) => {}
                Err(End::Closed(code)) => return code,
                Err(end) => panic!("expected a close frame: {end:?}"),
            }
        }
    }

    /// Waits for the server's next ping. The pong goes out with the next read or write.
    pub async fn heartbeat(&mut self) {
        let message = self.read(Instant::now() + PATIENCE).await;
        assert!(matches!(message, Ok(Message::Ping(_))), "expected a ping: {message:?}");
    }

    /// Returns the next frame, or why none came.
    pub async fn receive(&mut self) -> Result<Value, End> {
        if let Some(frame) = self.held.pop_front() {
            return Ok(frame);
        }
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Message::Text(text) = self.read(deadline).await? {
                let frame: Value = serde_json::from_str(&text).unwrap();
                if let Some(cursor) = frame.get("cursor") {
                    self.cursor = cursor.text().to_owned();
                }
                return Ok(frame);
            }
        }
    }

    async fn read(&mut self, deadline: Instant) -> Result<Message, End> {
        match timeout_at(deadline, self.stream.next()).await {
            Err(_) => Err(End::Silent),
            Ok(Some(Ok(Message::Close(Some(close))))) => Err(End::Closed(close.code.into())),
            Ok(Some(Ok(message))) => Ok(message),
            Ok(broken) => {
                eprintln!("the socket of {} ended with {broken:?}", self.client.id);
                Err(End::Broken)
            }
        }
    }
}

/// Why no frame came.
#[derive(Debug)]
pub enum End {
    /// The server closed the socket with this code.
    Closed(u16),
    /// The connection ended without a close frame.
    Broken,
    /// Nothing came within [`PATIENCE`].
    Silent,
}
