//! The ids and numbers that name things, each as a type of its own so that they cannot be mixed up. Ids that the app
//! chooses, such as those of users, are strings and live in `text.rs`.

use serde::{Deserialize, Deserializer, Serialize, de};
use std::fmt;
use utoipa::ToSchema;
use uuid::Uuid;

/// Declares ids that the server makes. They are UUIDs of version 7, which sort by the time of their making.
macro_rules! uuid_ids {
    ($($name:ident),*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
        #[serde(transparent)]
        pub struct $name(pub Uuid);

        impl $name {
            pub fn generate() -> Self {
                Self(Uuid::now_v7())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }
    )*};
}

uuid_ids!(ConversationId, MessageId, AttachmentId, WebhookId, ReportId, DeviceId, AuditId);

/// A tenant's number in the database. Outside the database, a tenant goes by a text id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TenantKey(pub i64);

/// The id of the tenant that the node's own settings configure.
pub const DEFAULT_TENANT: &str = "default";
/// The longest that a tenant's id may be.
pub const TENANT_ID_BYTES: usize = 64;

/// Returns whether `id` may name a tenant. It must be able to stand in paths and headers without escaping.
pub fn is_tenant_id(id: &str) -> bool {
    let starts_well = id.starts_with(|first: char| first.is_ascii_alphanumeric());
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
    id.len() <= TENANT_ID_BYTES && starts_well && id.chars().all(is_plain)
}

/// A place in a tenant's log of events. Positions have no gaps, and follow the order of commits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Position(pub i64);

impl Position {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// A message's number in its conversation, counted from 1. As a read marker, 0 means none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, ToSchema)]
#[schema(minimum = 0)]
pub struct Seq(pub i64);

impl Seq {
    pub const MAX: Self = Self(i64::MAX);

    pub fn plus(self, steps: i64) -> Self {
        Self(self.0.saturating_add(steps))
    }
}

impl<'de> Deserialize<'de> for Seq {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match i64::deserialize(deserializer)? {
            ..0 => Err(de::Error::custom("must not be negative")),
            seq => Ok(Self(seq)),
        }
    }
}
