//! The commands for erasing a user: their profile, their memberships and their reactions. Their messages need no
//! command of their own, since they are deleted like any other.
//!
//! An erasure that fails midway is finished by running it again, so each of these commands may be repeated.

use super::{Command, Draft, Wants, members, messages::set_reaction, sizes::STORED_MESSAGE_ROWS};
use crate::model::{
    Actor, ConversationId, ConversationStatus, Event, Metadata, Result, UserId, Visibility,
    state::{Account, ConversationDetails, FormerMember, ReactionKey},
};
use serde::{Deserialize, Serialize};

/// Empties the profile, and closes the user's sockets on every node.
#[derive(Serialize, Deserialize)]
pub struct EraseProfile(pub UserId);

impl Command for EraseProfile {
    type Output = ();

    fn wants(&self, _: &Actor, _: &mut Wants) {}

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        actor.require_backend_itself("erase a user")?;

        let Self(user) = self;
        let emptied = Account { erased_at: Some(draft.wall_clock), ..Account::default() };
        draft.state.accounts.insert(user.clone(), emptied);
        draft.changes.accounts.insert(user.clone());
        draft.log(Event::UserErased { user: user.clone() });
        Ok(())
    }
}

/// Takes the user out of a conversation, even a direct one. That is then closed, and stays with the other party.
#[derive(Serialize, Deserialize)]
pub struct EraseMembership {
    pub conversation: ConversationId,
    pub user: UserId,
}

impl Command for EraseMembership {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        members::wants_member_and_successors(wants, self.conversation, actor, &self.user);
        wants.details(self.conversation);
        wants.former_member(self.conversation, &self.user);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let Self { conversation, ref user } = *self;
        // A conversation's unique keys are hashes of user ids. The one for this user's `clientId` goes even if they
        // have left.
        draft.changes.removed_keys.push((conversation, Some(user.clone())));
        let access = draft.access(conversation, actor)?;
        if access.conversation.member(user).is_none() {
            forget_participation(draft, conversation, user);
            return Ok(());
        }

        let is_direct = access.is_direct();
        let is_last_member = access.conversation.tally.member_count == 1;
        let is_private = access.conversation.controls.visibility == Visibility::Private;
        // The title and metadata go with the last member. A public group keeps them: its title is the backend's, and
        // others may yet join.
        let is_abandoned = is_last_member && is_private;

        let was_removed = false;
        members::remove_member(draft, conversation, user, was_removed)?;
        forget_participation(draft, conversation, user);
        if is_direct || is_abandoned {
            draft.changes.removed_keys.push((conversation, None));
        }
        if is_abandoned {
            draft
                .state
                .details
                .insert(conversation, Some(ConversationDetails { title: None, metadata: Metadata::default() }));
            draft.changes.details.insert(conversation);
        }
        if is_direct {
            let now = draft.next_time();
            draft.touch(conversation, now)?.status = ConversationStatus::Closed;
            draft.log(Event::ConversationUpdated { conversation });
        }
        Ok(())
    }

    fn extra_rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }

    fn changes_owners_of(&self) -> Option<ConversationId> {
        Some(self.conversation)
    }
}

/// Marks the user's record in a conversation as that of someone who has not taken part. The erasure ends by deleting the
/// records with this mark. A viewer can still write meanwhile, which takes the mark off, so that a later erasure or
/// export finds what they wrote.
fn forget_participation(draft: &mut Draft, conversation: ConversationId, user: &UserId) {
    if let Some(former) = draft.state.former_member(conversation, user) {
        draft.put_former_member(conversation, user, FormerMember { never_sent: true, only_viewed: true, ..former });
    }
}

/// Removes one of the user's reactions, even where they could not do so themselves, as in a closed conversation.
#[derive(Serialize, Deserialize)]
pub struct EraseReaction(pub ReactionKey);

impl Command for EraseReaction {
    type Output = ();

    fn wants(&self, _: &Actor, wants: &mut Wants) {
        let Self(key) = self;
        wants.reaction(key.clone());
        if let Some(message) = wants.message(key.message) {
            wants.conversation(message.conversation_id, None);
        }
    }

    fn apply(&self, _: &Actor, draft: &mut Draft) -> Result<()> {
        let Self(key) = self;
        match draft.state.message(key.message).cloned() {
            Some(message) if message.deleted_at.is_none() => set_reaction(draft, &message, key.clone(), false),
            // A deleted message has lost its reactions already.
            _ => Ok(()),
        }
    }
}
