//! The cursor, by which a client says which events it already has. Each event carries one, and a client that reconnects
//! sends the last one back to get what it missed. On the wire it is 16 bytes in base64.

use super::Position;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::openapi::{RefOr, Schema};

/// A place in a tenant's log of events. Clients treat it as opaque.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Cursor {
    pub position: Position,
    /// A random number, drawn by the transaction that wrote the position. If the database is restored and the log grows
    /// again, the same position has another tag, so an old cursor cannot skip events unnoticed.
    pub tag: i64,
}

impl Cursor {
    pub fn parse(text: &str) -> Option<Self> {
        let decoded = URL_SAFE_NO_PAD.decode(text).ok()?;
        let bytes = decoded.try_into().ok()?;
        Some(Self::from_bytes(bytes))
    }

    /// Returns what clients see. All cursors are equally long.
    pub fn to_text(self) -> String {
        URL_SAFE_NO_PAD.encode(self.to_bytes())
    }

    /// Returns the position and then the tag, each as 8 big-endian bytes.
    pub fn to_bytes(self) -> [u8; 16] {
        let high_half = i128::from(self.position.0) << 64;
        let low_half = i128::from(self.tag as u64);
        (high_half | low_half).to_be_bytes()
    }

    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        let both = i128::from_be_bytes(bytes);
        Self { position: Position((both >> 64) as i64), tag: both as i64 }
    }
}

impl Serialize for Cursor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.to_text())
    }
}

impl utoipa::PartialSchema for Cursor {
    fn schema() -> RefOr<Schema> {
        String::schema()
    }
}

impl utoipa::ToSchema for Cursor {}

impl<'de> Deserialize<'de> for Cursor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| de::Error::custom("is no cursor"))
    }
}
