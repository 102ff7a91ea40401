//! Reactions to messages. A [`Reaction`] is one user's emoji on one message. A message itself carries only a
//! [`ReactionCount`] for each emoji.

use super::{MessageId, Micros, Timestamp, UserId, Word};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct ReactionCount {
    pub emoji: Word,
    pub count: i64,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Reaction {
    pub message_id: MessageId,
    pub emoji: Word,
    pub user_id: UserId,
    pub created_at: Timestamp,
}

/// The key by which lists of reactions are sorted and paged: the time, the message, the user and the emoji.
pub type ReactionPlace = (Micros, MessageId, UserId, Word);

impl Reaction {
    pub fn place(&self) -> ReactionPlace {
        (self.created_at.into(), self.message_id, self.user_id.clone(), self.emoji.clone())
    }
}

impl Word {
    /// Compares two emoji without the selector U+FE0F. It only asks for the coloured form, and keyboards differ in
    /// whether they add it.
    pub fn is_same_emoji(&self, other: &str) -> bool {
        let is_shown = |letter: &char| *letter != '\u{fe0f}';
        self.chars().filter(is_shown).eq(other.chars().filter(is_shown))
    }
}
