//! A simulated user's WebSocket. Like a real client, it resumes from its cursor after a break, and sends again the
//! messages that had no answer. The ledger checks what it receives.

use super::{Connection, Crowd};
use crate::{
    api::{CALL_TIMEOUT, Socket, User},
    frame::Frame,
    run::Run,
};
use anyhow::{Context, Result, anyhow, bail};
use futures_util::{SinkExt, Stream, StreamExt, stream::SplitSink};
use serde_json::json;
use std::{convert::Infallible, rc::Rc, time::Duration};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio_tungstenite::tungstenite::{self, Message, Utf8Bytes};

/// Something that is queued for the socket to send.
pub(super) enum Outgoing {
    /// A message, by the number under which the ledger has recorded it.
    Send(u64),
    /// Any other request, as a whole frame.
    Request(String),
}

pub(super) async fn connect(crowd: &Rc<Crowd>, user: usize) -> Result<Connection> {
    let socket = resume(crowd, user).await?;
    // The pacer bounds what is under way, and so this queue.
    let (sender, queue) = unbounded_channel();
    Ok(Connection { queue: Some(sender), task: tokio::task::spawn_local(serve(crowd.clone(), user, socket, queue)) })
}

/// Opens and authenticates a socket, and passes every frame up to and including `ready` to `on_frame`.
pub async fn open(run: &Run, user: &User, cursor: Option<&str>, mut on_frame: impl FnMut(&Frame)) -> Result<Socket> {
    let handshake = async {
        let mut socket = run.api.open_socket(user).await?;
        let hello = json!({"type": "connect", "token": user.token, "publicKey": user.tenant, "cursor": cursor});
        socket.send(Message::text(hello.to_string())).await?;
        loop {
            let text = next_text(&mut socket).await?;
            let frame: Frame = serde_json::from_str(&text)?;
            on_frame(&frame);
            if frame.kind == "ready" {
                return Ok(socket);
            }
        }
    };
    // The handshake is boxed, so that the task of an open socket does not keep the memory for it.
    Box::pin(tokio::time::timeout(CALL_TIMEOUT, handshake)).await.context("no `ready` came")?
}

async fn resume(crowd: &Crowd, user: usize) -> Result<Socket> {
    let cursor = crowd.ledger().inboxes[user].cursor.clone();
    open(&crowd.run, &crowd.users[user], cursor.as_deref(), |frame| crowd.ledger().on_frame(user, frame)).await
}

/// Serves a user's socket until the task is aborted. After a break, it reconnects to the next node.
async fn serve(crowd: Rc<Crowd>, user: usize, mut socket: Socket, mut queue: UnboundedReceiver<Outgoing>) {
    let mut backlog = Vec::new();
    loop {
        // Reading goes on while a write waits, or both ends could wait for each other.
        let (sink, stream) = socket.split();
        let Err(error) = tokio::select! {
            biased;
            end = write(&crowd, sink, backlog, &mut queue) => end,
            end = read(&crowd, user, stream) => end,
        };
        crowd.run.tally().failure("socket", &error);
        socket = loop {
            tokio::time::sleep(Duration::from_millis(rand::random_range(100..500))).await;
            crowd.users[user].node.update(|node| node + 1);
            match resume(&crowd, user).await {
                Ok(socket) => break socket,
                Err(error) => crowd.run.tally().failure("reconnect", &error),
            }
        };
        // The queue is emptied, since the ledger knows which messages must be sent again.
        while queue.try_recv().is_ok() {}
        crowd.fail_requests(user);
        backlog = crowd.ledger().inboxes[user].unanswered.iter().copied().map(Outgoing::Send).collect();
    }
}

/// Sends the backlog, and then whatever is queued, until the socket fails.
async fn write(
    crowd: &Crowd,
    mut sink: SplitSink<Socket, Message>,
    mut backlog: Vec<Outgoing>,
    queue: &mut UnboundedReceiver<Outgoing>,
) -> Result<Infallible> {
    loop {
        for outgoing in backlog.drain(..) {
            let frame = match outgoing {
                Outgoing::Send(number) => send_frame(crowd, number),
                Outgoing::Request(frame) => Some(frame),
            };
            if let Some(frame) = frame {
                sink.feed(Message::text(frame)).await?;
            }
        }
        sink.flush().await?;
        if queue.recv_many(&mut backlog, 256).await == 0 {
            bail!("the run is over");
        }
    }
}

/// Returns the frame that sends a message, or `None` if the ledger has given that message up.
fn send_frame(crowd: &Crowd, number: u64) -> Option<String> {
    let ledger = crowd.ledger();
    let to = ledger.destination(number)?;
    let fields = ledger.send_fields(number)?;
    Some(format!(r#"{{"type":"send","id":{number},"conversationId":"{to}",{fields}}}"#))
}

/// A whole socket, or its reading half.
pub trait Incoming: Stream<Item = tungstenite::Result<Message>> + Unpin {}
impl<T: Stream<Item = tungstenite::Result<Message>> + Unpin> Incoming for T {}

async fn read(crowd: &Crowd, user: usize, mut stream: impl Incoming) -> Result<Infallible> {
    loop {
        let text = next_text(&mut stream).await?;
        match serde_json::from_str(&text) {
            Ok(frame) if crowd.answer_request(&frame) => {}
            Ok(frame) => crowd.ledger().on_frame(user, &frame),
            Err(_) => crowd.run.tally().faults.wrong_content += 1,
        }
        crowd.work_finished.notify_one();
    }
}

pub async fn next_text(stream: &mut impl Incoming) -> Result<Utf8Bytes> {
    loop {
        match stream.next().await.ok_or_else(|| anyhow!("the connection ended"))?? {
            Message::Text(text) => return Ok(text),
            Message::Close(Some(close)) => bail!("closed with {} {}", close.code, close.reason),
            _ => {}
        }
    }
}
