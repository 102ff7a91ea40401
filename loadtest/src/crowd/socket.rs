//! A user's socket. Like a real client, it resumes after a break and sends again what had no answer.

use super::{Crowd, Link};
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

pub(super) enum Outgoing {
    /// The number of a message.
    Send(u64),
    /// A whole frame.
    Request(String),
}

pub(super) async fn connect(crowd: &Rc<Crowd>, user: usize) -> Result<Link> {
    let socket = resume(crowd, user).await?;
    // The pacer bounds what is under way, and so this queue.
    let (sender, queue) = unbounded_channel();
    Ok(Link { queue: Some(sender), task: tokio::task::spawn_local(attend(crowd.clone(), user, socket, queue)) })
}

/// Connects, and passes on every frame up to and with `ready`.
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
    // Boxed, so that an open socket's task does not keep the room for it.
    Box::pin(tokio::time::timeout(CALL_TIMEOUT, handshake)).await.context("no `ready` came")?
}

async fn resume(crowd: &Crowd, user: usize) -> Result<Socket> {
    let cursor = crowd.ledger().inboxes[user].cursor.clone();
    open(&crowd.run, &crowd.users[user], cursor.as_deref(), |frame| crowd.ledger().on_frame(user, frame)).await
}

async fn attend(crowd: Rc<Crowd>, user: usize, mut socket: Socket, mut queue: UnboundedReceiver<Outgoing>) {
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
        while queue.try_recv().is_ok() {}
        crowd.fail_requests(user);
        backlog = crowd.ledger().inboxes[user].unanswered.iter().copied().map(Outgoing::Send).collect();
    }
}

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

fn send_frame(crowd: &Crowd, number: u64) -> Option<String> {
    let ledger = crowd.ledger();
    let to = ledger.destination(number)?;
    let fields = ledger.send_fields(number)?;
    Some(format!(r#"{{"type":"send","id":{number},"conversationId":"{to}",{fields}}}"#))
}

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
        crowd.relief.notify_one();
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
