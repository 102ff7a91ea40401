//! Deleting a conversation, in steps that may be repeated.

use super::{Command, Draft, Wants};
use crate::model::{Actor, ConversationId, ConversationStatus, Event, Result, UserId, Visibility};
use serde::{Deserialize, Serialize};

/// Takes some members out, and with the last of them the conversation. The others are not told of each.
#[derive(Serialize, Deserialize)]
pub struct Dissolve {
    pub conversation: ConversationId,
    pub members: Vec<UserId>,
}

impl Command for Dissolve {
    /// Whether the conversation is gone.
    type Output = bool;

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        wants.seat(self.conversation, None);
        wants.seats(self.conversation, &self.members, self.members.len());
        wants.details(self.conversation);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<bool> {
        let conversation = self.conversation;
        let room = draft.access(self.conversation, actor)?.room;
        let leavers: Vec<_> = self.members.iter().filter(|user| room.member(user).is_some()).collect();
        let now = draft.tick();
        for &user in &leavers {
            draft.put_member(conversation, user, None);
            draft.log(Event::ConversationRemoved { conversation, user: user.clone() });
        }
        let tally = draft.touch(conversation, now)?;
        (tally.member_count, tally.status) = (tally.member_count - leavers.len() as i64, ConversationStatus::Closed);
        let is_empty = tally.member_count == 0;
        if is_empty {
            draft.state.rooms.insert(conversation, None);
            draft.state.keys.values_mut().for_each(|id| _ = id.take_if(|id| *id == conversation));
            draft.changes.deleted_conversations.push(conversation);
        } else if let Some(room) = draft.state.room_mut(conversation) {
            // So that no one comes in behind those who are taken out.
            (room.controls.locked, room.controls.visibility) = (true, Visibility::Private);
            draft.changes.details.insert(conversation);
        }
        Ok(is_empty)
    }

    fn rows(&self) -> usize {
        self.members.len()
    }

    fn claim(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}
