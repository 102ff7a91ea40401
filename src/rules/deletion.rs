//! The command that deletes a conversation, one step at a time.
//!
//! A group may have too many members for one transaction. So the caller sends this command again and again, each time
//! with some of them, until the conversation is gone. Any step may be repeated.

use super::{Command, Draft, Wants};
use crate::model::{Actor, ConversationId, ConversationStatus, Event, Result, UserId, ViewingEnd, Visibility};
use serde::{Deserialize, Serialize};

/// Takes some members out, and with the last of them deletes the conversation. Each is told only of their own removal.
#[derive(Serialize, Deserialize)]
pub struct DeleteConversation {
    pub conversation: ConversationId,
    pub members: Vec<UserId>,
}

impl Command for DeleteConversation {
    /// Whether the conversation is gone.
    type Output = bool;

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        wants.conversation(self.conversation, None);
        wants.members(self.conversation, &self.members, self.members.len());
        wants.details(self.conversation);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<bool> {
        let id = self.conversation;
        let conversation = draft.access(id, actor)?.conversation;
        let leavers: Vec<_> = self.members.iter().filter(|user| conversation.member(user).is_some()).collect();

        let now = draft.next_time();
        draft.end_viewing(id, ViewingEnd::Deleted, None);
        for &user in &leavers {
            draft.put_member(id, user, None);
            draft.log(Event::ConversationRemoved { conversation: id, user: user.clone() });
        }
        let tally = draft.touch(id, now)?;
        tally.member_count -= leavers.len() as i64;
        tally.status = ConversationStatus::Closed;

        let is_empty = tally.member_count == 0;
        if is_empty {
            delete_empty_conversation(draft, id);
        } else if let Some(conversation) = draft.state.conversation_mut(id) {
            // No one may come in behind those who are taken out.
            conversation.controls.locked = true;
            conversation.controls.visibility = Visibility::Private;
            draft.changes.details.insert(id);
        }
        Ok(is_empty)
    }

    fn extra_rows(&self) -> usize {
        self.members.len()
    }

    fn changes_owners_of(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}

fn delete_empty_conversation(draft: &mut Draft, id: ConversationId) {
    draft.state.mark_missing(id);
    // Its unique keys become free, so that the same two users can start a new direct conversation.
    for holder in draft.state.keys.values_mut() {
        if *holder == Some(id) {
            *holder = None;
        }
    }
    draft.changes.deleted_conversations.push(id);
}
