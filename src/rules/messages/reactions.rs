//! The command that adds a reaction to a message or removes it.
//!
//! Each user's reaction is a row of its own, and the message holds a count for each emoji. Keyboards spell the same
//! emoji with or without an invisible selector, so all its spellings are treated as one.

use super::{find_undeleted, put_next_version, wants_message};
use crate::{
    model::{
        Actor, Error, Event, Message, MessageId, ReactionChange, ReactionCount, Result, UserId, Word, limits,
        state::ReactionKey,
    },
    rules::{Command, Draft, Wants, members::record_reaction},
};
use serde::{Deserialize, Serialize};

/// Sets whether the actor reacts to a message with an emoji. Setting what is set already changes nothing.
#[derive(Serialize, Deserialize)]
pub struct SetReaction {
    pub message: MessageId,
    pub emoji: Word,
    pub is_on: bool,
}

impl SetReaction {
    /// Returns a key for each spelling of the emoji that the message has, and last for the one that was asked for.
    fn keys(&self, message: &Message, user: &UserId) -> Vec<ReactionKey> {
        let on_message = message.reactions.iter().map(|reaction| &reaction.emoji);
        let spellings = on_message.filter(|emoji| emoji.is_same_emoji(&self.emoji)).chain([&self.emoji]);
        spellings.map(|emoji| ReactionKey { message: self.message, user: user.clone(), emoji: emoji.clone() }).collect()
    }
}

impl Command for SetReaction {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        let Some(message) = wants_message(wants, self.message, actor) else { return };
        let Some(user) = actor.user() else { return };
        for key in self.keys(message, user) {
            // If the message has no count for an emoji, no one has reacted with it, and there is nothing to load.
            if message.reactions.iter().any(|reaction| reaction.emoji == key.emoji) {
                wants.reaction(key);
            }
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let user = actor.require_user()?;
        let (old, access) = find_undeleted(draft, self.message, actor)?;
        access.require_writable()?;

        let mut keys = self.keys(&old, user);
        if self.is_on {
            draft.policy.require_allowed_reaction(actor, &self.emoji)?;
            if keys.iter().any(|key| has_reaction(draft, key)) {
                return Ok(());
            }
            // Only the first spelling is added, so that the reaction joins a count that the message has already.
            keys.truncate(1);
        }

        for key in keys {
            // Each change makes a new version of the message, on which the next must build.
            let (current, _) = find_undeleted(draft, self.message, actor)?;
            set_reaction(draft, &current, key, self.is_on)?;
        }
        if self.is_on {
            record_reaction(draft, old.conversation_id, user);
        }
        Ok(())
    }
}

fn has_reaction(draft: &Draft, key: &ReactionKey) -> bool {
    matches!(draft.state.reactions.get(key), Some(Some(_)))
}

/// Adds or removes one reaction, in exactly the key's spelling. The caller has checked that this is allowed.
pub fn set_reaction(draft: &mut Draft, old: &Message, key: ReactionKey, is_on: bool) -> Result<()> {
    if has_reaction(draft, &key) == is_on {
        return Ok(());
    }
    let mut reactions = old.reactions.clone();
    let count = update_count(&mut reactions, &key.emoji, if is_on { 1 } else { -1 })?;

    let conversation = old.conversation_id;
    let now = draft.next_time();
    let is_in_large_group = draft.touch(conversation, now)?.member_count > limits::LARGE_GROUP;
    let version = put_next_version(draft, Message { reactions, ..old.clone() }).version;
    let change = ReactionChange {
        conversation,
        message: old.id,
        user: key.user.clone(),
        emoji: key.emoji.clone(),
        count,
        version,
        is_in_large_group,
    };
    draft.log(if is_on { Event::ReactionAdded(change) } else { Event::ReactionRemoved(change) });
    draft.changes.message_extras.insert(old.id);

    // The message had no reactions, so from here on all of them are in memory, and none needs to be loaded.
    if old.reactions.is_empty() {
        draft.state.whole_reactions.insert(old.id);
    }
    draft.state.reactions.insert(key.clone(), is_on.then_some(now));
    draft.changes.reactions.insert(key);
    Ok(())
}

/// Adds `delta` to an emoji's count, and returns the result. An emoji is listed only while its count is above 0.
fn update_count(reactions: &mut Vec<ReactionCount>, emoji: &Word, delta: i64) -> Result<i64> {
    let index = reactions.iter().position(|reaction| reaction.emoji == *emoji).unwrap_or(reactions.len());
    if index == limits::EMOJI {
        return Err(Error::invalid("emoji", format_args!("a message holds at most {} different ones", limits::EMOJI)));
    }
    if index == reactions.len() {
        reactions.push(ReactionCount { emoji: emoji.clone(), count: 0 });
    }

    reactions[index].count += delta;
    let count = reactions[index].count;
    reactions.retain(|reaction| reaction.count > 0);
    Ok(count)
}
