//! The message body: a marker, the message id in hex, then padding.
//! It needs no escaping in JSON, so an adapter can find it in any envelope.

use memchr::memchr;

pub const LEN: usize = 120;
const MARKER: u8 = b'~';
const ID_LEN: usize = 8;

/// `len` is at least [`LEN`].
pub fn encode(id: u32, len: usize) -> String {
    format!("{}{id:08x}{}", MARKER as char, "x".repeat(len - 1 - ID_LEN))
}

/// The id of the first full-length body in `envelope`.
pub fn find(envelope: &[u8]) -> Option<u32> {
    let start = memchr(MARKER, envelope)?;
    let body = envelope.get(start..start + LEN)?;
    parse_id(&body[1..=ID_LEN])
}

pub fn parse_id(hex: &[u8]) -> Option<u32> {
    u32::from_str_radix(str::from_utf8(hex).ok()?, 16).ok()
}
