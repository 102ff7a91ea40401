//! Yardstick's adapter for NATS with JetStream. Clients publish to `in.*`. The stream stores the message, acks it and
//! republishes it on `out.*`, so delivery follows storage.

use super::{Event, Participant, Protocol, unexpected};
use crate::body;
use anyhow::Result;
use memchr::{memchr, memmem, memrchr};
use tokio_tungstenite::tungstenite::Message;

pub struct Nats {
    participant: Participant,
    /// Holds the bytes of an incomplete operation. NATS is a byte stream, so an operation can span WebSocket frames.
    pending: Vec<u8>,
}

fn binary(operations: impl Into<String>) -> Event {
    Event::Write(Message::binary(operations.into()))
}

impl Nats {
    pub fn new(participant: Participant) -> Self {
        Self { participant, pending: Vec::new() }
    }

    /// Returns the subject token that reaches `user`: their own for a pair, else the room's.
    fn topic(&self, user: u32) -> String {
        match self.participant.peer {
            Some(_) => format!("u{user}"),
            None => format!("c{}", self.participant.conversation),
        }
    }

    /// Handles the first operation in `input`. Returns its length, 0 if it is incomplete, or `None` if it is unexpected
    /// or reports an error.
    fn operation(&self, input: &[u8], events: &mut Vec<Event>) -> Option<usize> {
        let Some(newline) = memchr(b'\n', input) else {
            return Some(0);
        };
        let line = input[..newline].trim_ascii_end();
        let mut len = newline + 1;
        let event = if let Some(header) = line.strip_prefix(b"MSG ") {
            let size = &header[memrchr(b' ', header)? + 1..];
            let size: usize = str::from_utf8(size).ok()?.parse().ok()?;
            let Some(payload) = input.get(len..len + size + 2) else {
                return Some(0);
            };
            len += payload.len();
            match header.strip_prefix(b"ack.") {
                Some(_) if memmem::find(payload, b"error").is_some() => return None,
                Some(rest) => Event::Ack(body::parse_id(rest.split(|b| b". ".contains(b)).nth(1)?)?),
                None => Event::Delivery(body::find(payload)?),
            }
        } else if line.starts_with(b"INFO") {
            let user = self.participant.user;
            let topic = self.topic(user);
            binary(format!("CONNECT {{\"verbose\":false}}\r\nSUB out.{topic} 1\r\nSUB ack.{user}.* 2\r\nPING\r\n"))
        } else {
            match line {
                b"PING" => binary("PONG\r\n"),
                b"PONG" => Event::Ready,
                _ => return None,
            }
        };
        events.push(event);
        Some(len)
    }
}

impl Protocol for Nats {
    fn path(&self) -> String {
        "/".into()
    }

    fn send(&mut self, id: u32, body: String, events: &mut Vec<Event>) {
        let user = self.participant.user;
        let topic = self.topic(self.participant.peer.unwrap_or(user));
        events.push(binary(format!("PUB in.{topic} ack.{user}.{id:x} {}\r\n{body}\r\n", body.len())));
    }

    fn receive(&mut self, frame: &[u8], events: &mut Vec<Event>) -> Result<()> {
        self.pending.extend_from_slice(frame);
        let mut consumed = 0;
        loop {
            let input = &self.pending[consumed..];
            match self.operation(input, events).ok_or_else(|| unexpected(input))? {
                0 => break,
                len => consumed += len,
            }
        }
        self.pending.drain(..consumed);
        Ok(())
    }
}
