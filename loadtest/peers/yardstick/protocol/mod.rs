//! The adapters through which yardstick speaks each server's protocol. To add a server, implement [`Protocol`] and name
//! it in [`by_name`].

mod nats;
mod plain;
mod socketio;
mod tidings;

use anyhow::{Result, bail};
use tokio_tungstenite::tungstenite::Message;

/// The user whom a socket stands for, and the conversation in which they talk.
#[derive(Clone, Copy)]
pub struct Participant {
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
    /// Returns the path and query of the upgrade request.
    fn path(&self) -> String;

    /// Returns the first frame, if the client speaks first in this protocol.
    fn greeting(&self) -> Option<Message> {
        None
    }

    /// Pushes the frames that send a message.
    fn send(&mut self, id: u32, body: String, events: &mut Vec<Event>);

    /// Handles one text or binary frame. An error ends the socket.
    fn receive(&mut self, frame: &[u8], events: &mut Vec<Event>) -> Result<()>;
}

pub type Factory = fn(Participant) -> Box<dyn Protocol>;

pub fn by_name(name: &str) -> Result<Factory> {
    Ok(match name {
        "plain" => |participant| Box::new(plain::Plain(participant)),
        "socketio" => |participant| Box::new(socketio::SocketIo(participant)),
        "nats" => |participant| Box::new(nats::Nats::new(participant)),
        "tidings" => |participant| Box::new(tidings::Tidings::new(participant)),
        "tidings-viewer" => |participant| Box::new(tidings::Tidings::viewer(participant)),
        other => bail!("unknown protocol {other}"),
    })
}

fn text(frame: impl Into<String>) -> Event {
    Event::Write(Message::text(frame.into()))
}

fn unexpected(frame: &[u8]) -> anyhow::Error {
    anyhow::anyhow!("unexpected frame: {}", String::from_utf8_lossy(frame))
}
