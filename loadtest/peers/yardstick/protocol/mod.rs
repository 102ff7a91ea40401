//! Protocol adapters. To add a target, implement [`Protocol`] and name it in [`by_name`].

mod nats;
mod plain;
mod socketio;
mod tidings;

use anyhow::{Result, bail};
use tokio_tungstenite::tungstenite::Message;

/// Who a socket is and where it talks.
#[derive(Clone, Copy)]
pub struct Seat {
    pub user: u32,
    pub conversation: u32,
    /// The other user, in a direct conversation.
    pub peer: Option<u32>,
}

pub enum Event {
    /// Write this frame to the socket.
    Write(Message),
    /// The handshake is over and messages will reach this socket.
    Ready,
    /// The server accepted the message with this id.
    Ack(u32),
    /// The message with this id arrived.
    Delivery(u32),
    /// Another push, such as an unread count.
    Notice,
}

/// One socket's protocol state. It does no I/O: it only pushes [`Event`]s.
pub trait Protocol {
    /// The path and query of the upgrade request.
    fn path(&self) -> String;

    /// The first frame, where the client speaks first.
    fn greeting(&self) -> Option<Message> {
        None
    }

    fn send(&mut self, id: u32, body: String, events: &mut Vec<Event>);

    /// Handles one text or binary frame. An error ends the socket.
    fn receive(&mut self, frame: &[u8], events: &mut Vec<Event>) -> Result<()>;
}

pub type Factory = fn(Seat) -> Box<dyn Protocol>;

pub fn by_name(name: &str) -> Result<Factory> {
    Ok(match name {
        "plain" => |seat| Box::new(plain::Plain(seat)),
        "socketio" => |seat| Box::new(socketio::SocketIo(seat)),
        "nats" => |seat| Box::new(nats::Nats::new(seat)),
        "tidings" => |seat| Box::new(tidings::Tidings::new(seat)),
        other => bail!("unknown protocol {other}"),
    })
}

fn text(frame: impl Into<String>) -> Event {
    Event::Write(Message::text(frame.into()))
}

fn unexpected(frame: &[u8]) -> anyhow::Error {
    anyhow::anyhow!("unexpected frame: {}", String::from_utf8_lossy(frame))
}
