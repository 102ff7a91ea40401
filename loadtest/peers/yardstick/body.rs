//! The body of every message that yardstick sends: a marker, the message's id in hex, and then padding. It needs no
//! escaping in JSON, so a protocol adapter can find it in any server's envelope without parsing that.

use memchr::memchr;

/// The usual length of a body, in bytes.
pub const LEN: usize = 120;
const MARKER: u8 = b'~';
const ID_LEN: usize = 8;

/// Returns a body of `len` bytes, which must be at least [`LEN`].
pub fn encode(id: u32, len: usize) -> String {
    format!("{}{id:08x}{}", MARKER as char, "x".repeat(len - 1 - ID_LEN))
}

/// Returns the id of the first body in `envelope`, if that has its full length.
pub fn find(envelope: &[u8]) -> Option<u32> {
    let start = memchr(MARKER, envelope)?;
    let body = envelope.get(start..start + LEN)?;
    parse_id(&body[1..=ID_LEN])
}

pub fn parse_id(hex: &[u8]) -> Option<u32> {
    u32::from_str_radix(str::from_utf8(hex).ok()?, 16).ok()
}
