//! Encodes WebSocket frames (RFC 6455) on the server's side.
//!
//! A server's frames are not masked, so one encoding serves every recipient. That is what makes a message to a large
//! group cheap.

use crate::model::Cursor;
use serde::Serialize;
use std::{cell::Cell, sync::Arc};

/// A header is two bytes, followed by the payload's length in none, two or eight more.
const LONGEST_HEADER: usize = 10;
/// These values of a header's second byte say how many bytes of length follow. A lower value is the length itself.
const LENGTH_IN_TWO_BYTES: u8 = 126;
const LENGTH_IN_EIGHT_BYTES: u8 = 127;
/// This bit of the first byte marks a message that is not split into fragments.
const FINAL_FRAGMENT: u8 = 0x80;

/// A whole WebSocket frame, header included. A clone shares the bytes.
#[derive(Clone)]
pub struct Frame(Arc<[u8]>);

#[derive(Clone, Copy)]
enum Opcode {
    Text = 0x1,
    Close = 0x8,
    Ping = 0x9,
    Pong = 0xa,
}

impl Frame {
    pub fn json(value: &impl Serialize) -> Self {
        Self::build(Opcode::Text, |bytes| {
            if let Err(error) = serde_json::to_writer(bytes, value) {
                tracing::error!(%error, "cannot encode a frame");
            }
        })
    }

    pub fn encoded_json(json: &[u8]) -> Self {
        Self::with_payload(Opcode::Text, json)
    }

    /// Returns the placeholder for a log entry that no client is sent.
    pub fn blank() -> Self {
        Self::encoded_json(b"")
    }

    pub fn is_blank(&self) -> bool {
        self.payload().is_empty()
    }

    /// Tells whether both are clones of one frame. Equal bytes are not enough.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn ping() -> Self {
        Self::with_payload(Opcode::Ping, b"")
    }

    pub fn pong(payload: &[u8]) -> Self {
        Self::with_payload(Opcode::Pong, payload)
    }

    pub fn close(code: u16, reason: &str) -> Self {
        Self::with_payload(Opcode::Close, &[&code.to_be_bytes(), reason.as_bytes()].concat())
    }

    /// Returns the event with another cursor. A frame that has no cursor stays as it is.
    pub fn with_cursor(&self, cursor: Cursor) -> Self {
        // An event's cursor follows its type, so it comes before any text that a user wrote.
        const FIELD: &[u8] = br#"","cursor":""#;
        const LONGEST_TYPE: usize = 48;

        let payload = self.payload();
        let mut front = payload.windows(FIELD.len()).take(LONGEST_TYPE);
        let Some(field_at) = front.position(|window| window == FIELD) else { return self.clone() };
        let (before, old_and_rest) = payload.split_at(field_at + FIELD.len());
        let text = cursor.to_text();
        let rest = old_and_rest.get(text.len()..).unwrap_or_default();
        Self::encoded_json(&[before, text.as_bytes(), rest].concat())
    }

    /// Returns the bytes that a socket writes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn payload(&self) -> &[u8] {
        let header = match self.0[1] {
            LENGTH_IN_EIGHT_BYTES => LONGEST_HEADER,
            LENGTH_IN_TWO_BYTES => 4,
            _ => 2,
        };
        &self.0[header..]
    }

    fn with_payload(opcode: Opcode, payload: &[u8]) -> Self {
        Self::build(opcode, |bytes| bytes.extend_from_slice(payload))
    }

    /// The header's length depends on the payload's, so it is written last, into room left in front.
    fn build(opcode: Opcode, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        thread_local!(static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });
        let mut bytes = SCRATCH.take();
        bytes.resize(LONGEST_HEADER, 0);
        write(&mut bytes);

        let length = bytes.len() - LONGEST_HEADER;
        bytes[2..LONGEST_HEADER].copy_from_slice(&(length as u64).to_be_bytes());
        // A shorter header starts later, and keeps only the low bytes of the length.
        let (start, second_byte) = match length {
            0..=125 => (LONGEST_HEADER - 2, length as u8),
            126..=0xffff => (LONGEST_HEADER - 4, LENGTH_IN_TWO_BYTES),
            _ => (0, LENGTH_IN_EIGHT_BYTES),
        };
        bytes[start] = FINAL_FRAGMENT | opcode as u8;
        bytes[start + 1] = second_byte;

        let frame = Self(bytes[start..].into());
        SCRATCH.set(bytes);
        frame
    }
}

#[cfg(test)]
mod tests {
    use super::Frame;
    use std::io::Cursor;
    use tokio_tungstenite::tungstenite::{WebSocket, protocol::Role};

    #[test]
    fn a_client_reads_frames_of_every_header_length() {
        for length in [0, 125, 126, 65_535, 65_536] {
            let text = "x".repeat(length);
            let frame = Frame::encoded_json(text.as_bytes());
            let mut client = WebSocket::from_raw_socket(Cursor::new(frame.as_bytes().to_vec()), Role::Client, None);
            assert_eq!(client.read().unwrap().to_text().unwrap(), text);
            assert_eq!(frame.payload(), text.as_bytes());
        }
    }
}
