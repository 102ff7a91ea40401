//! The steps of erasing a user that no other command makes. Each may be repeated.

use super::{
    Command, Draft, Wants, members,
    messages::{STORED_MESSAGE_ROWS, set_reaction},
};
use crate::model::{
    Actor, ConversationId, ConversationStatus, Event, Metadata, Result, UserId, Visibility,
    state::{Account, Details, ReactionKey},
};
use serde::{Deserialize, Serialize};

/// Empties the profile, and closes the user's sockets on every node.
#[derive(Serialize, Deserialize)]
pub struct ForgetUser(pub UserId);

impl Command for ForgetUser {
    type Output = ();

    fn wants(&self, _: &Actor, _: &mut Wants) {}

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        actor.require_backend_itself("erase a user")?;
        draft.state.accounts.insert(self.0.clone(), Account { erased_at: Some(draft.wall), ..Account::default() });
        draft.changes.accounts.insert(self.0.clone());
        draft.log(Event::UserErased { user: self.0.clone() });
        Ok(())
    }
}

/// Takes the user out of a conversation, even a direct one, which then stays closed with the other party.
#[derive(Serialize, Deserialize)]
pub struct Withdraw {
    pub conversation: ConversationId,
    pub user: UserId,
}

impl Command for Withdraw {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        members::wants_succession(wants, self.conversation, actor, &self.user);
        wants.details(self.conversation);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let Self { conversation, ref user } = *self;
        draft.changes.unkeyed.push((conversation, Some(user.clone())));
        let access = draft.access(conversation, actor)?;
        if access.room.member(user).is_none() {
            return Ok(());
        }
        let is_direct = access.is_direct();
        let is_last = access.room.tally.member_count == 1;
        // A public group's title is the backend's, and others are yet to come.
        let is_last = is_last && access.room.controls.visibility == Visibility::Private;
        members::dismiss(draft, conversation, user, false)?;
        if is_direct || is_last {
            draft.changes.unkeyed.push((conversation, None));
        }
        if is_last {
            draft.state.details.insert(conversation, Some(Details { title: None, metadata: Metadata::default() }));
            draft.changes.details.insert(conversation);
        }
        if is_direct {
            let now = draft.tick();
            draft.touch(conversation, now)?.status = ConversationStatus::Closed;
            draft.log(Event::ConversationUpdated { conversation });
        }
        Ok(())
    }

    fn rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }

    fn claim(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}

/// Takes a reaction back, whether or not its maker could do so now.
#[derive(Serialize, Deserialize)]
pub struct WithdrawReaction(pub ReactionKey);

impl Command for WithdrawReaction {
    type Output = ();

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        wants.reaction(self.0.clone());
        wants.message(self.0.message).into_iter().for_each(|message| wants.seat(message.conversation_id, None));
    }

    fn apply(&self, _: &Actor, draft: &mut Draft) -> Result<()> {
        let message = draft.state.message(self.0.message).filter(|message| message.deleted_at.is_none()).cloned();
        message.map_or(Ok(()), |message| set_reaction(draft, &message, self.0.clone(), false))
    }
}
