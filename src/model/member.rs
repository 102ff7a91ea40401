//! A membership as the API shows it, from two sides. [`Member`] is what everyone in the conversation sees. [`Me`] is
//! what only the member sees: their unread counts, and how they keep the conversation in their inbox.

use super::{Counts, Seq, Standing, Timestamp, User, Word, named::named_enum, nullable};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

named_enum!(Role { Member = "member", Admin = "admin", Owner = "owner" });

named_enum! {
    /// Where a member keeps a conversation. The next message brings a deleted one back.
    InboxState { Active = "active", Archived = "archived", Deleted = "deleted" }
}

named_enum! {
    /// Which messages a member is notified of. In a muted conversation, none.
    Notify { All = "all", Mentions = "mentions", None = "none" }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Member {
    pub user: User,
    pub role: Role,
    /// The public receipt. It never goes back.
    pub read_seq: Seq,
    #[schema(required)]
    pub last_read_at: Option<Timestamp>,
    pub joined_at: Timestamp,
    pub updated_at: Timestamp,
    /// Until then they read, and do not write.
    #[schema(required)]
    pub silenced_until: Option<Timestamp>,
}

// This is the request by which an admin changes a member. An absent field keeps its value.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MemberPatch {
    pub role: Option<Role>,
    /// Null ends a silence.
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub silenced_until: Option<Option<Timestamp>>,
}

/// The caller's private view of a conversation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Me {
    pub read_seq: Seq,
    pub unread_count: i64,
    pub mention_count: i64,
    pub state: InboxState,
    pub pinned: bool,
    pub muted: bool,
    #[serde(default)]
    #[schema(required)]
    pub notify: Notify,
    pub tags: Vec<Word>,
    /// The caller blocked the other party of this direct conversation.
    pub is_blocked: bool,
    /// The other party blocked the caller.
    pub is_blocked_by: bool,
    /// `member.updated` tells of a change in this and the next. Events that 0.1.0 stored lack it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub role: Option<Role>,
    #[schema(required)]
    pub silenced_until: Option<Timestamp>,
}

impl Me {
    /// Returns the part that decides the member's unread badge.
    pub fn standing(&self) -> Standing {
        let counts = Counts { count: self.unread_count, mentions: self.mention_count };
        Standing { read_seq: self.read_seq, counts, muted: self.muted }
    }
}

// This is the request by which a member changes their own view. An absent field keeps its value.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct MePatch {
    pub state: Option<InboxState>,
    pub pinned: Option<bool>,
    pub muted: Option<bool>,
    pub notify: Option<Notify>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub tags: Option<Option<Vec<Word>>>,
}

/// The blocks between a user and one other, as the first sees them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blocks {
    /// Whether the user blocks the other.
    pub is_blocked: bool,
    /// Whether the other blocks the user.
    pub is_blocked_by: bool,
}

impl Blocks {
    pub fn any(self) -> bool {
        self.is_blocked || self.is_blocked_by
    }

    /// Returns the same blocks as the other user sees them.
    pub fn reversed(self) -> Self {
        Self { is_blocked: self.is_blocked_by, is_blocked_by: self.is_blocked }
    }
}
