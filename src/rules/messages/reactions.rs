use super::{find_live, put, wants_message};
use crate::{
    model::{
        Actor, Error, Event, Message, MessageId, ReactionChange, ReactionCount, Result, UserId, Word, limits,
        state::ReactionKey,
    },
    rules::{Command, Draft, Wants},
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct SetReaction {
    pub message: MessageId,
    pub emoji: Word,
    pub is_on: bool,
}

impl SetReaction {
    /// One for each spelling of the emoji that the message has, and last the one that was asked for.
    fn keys(&self, message: &Message, user: &UserId) -> Vec<ReactionKey> {
        let stored = message.reactions.iter().map(|it| &it.emoji).filter(|emoji| emoji.is_same_emoji(&self.emoji));
        let key = |emoji: &Word| ReactionKey { message: self.message, user: user.clone(), emoji: emoji.clone() };
        stored.chain([&self.emoji]).map(key).collect()
    }
}

impl Command for SetReaction {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let (Some(message), Some(user)) = (wants_message(wants, self.message, actor), actor.user()) {
            for key in self.keys(message, user) {
                // No one has an emoji that the message does not count.
                if message.reactions.iter().any(|counted| counted.emoji == key.emoji) {
                    wants.reaction(key);
                }
            }
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let user = actor.require_user()?;
        let (old, access) = find_live(draft, self.message, actor)?;
        access.require_writable()?;
        let mut keys = self.keys(&old, user);
        if self.is_on {
            draft.terms.require_fit_reaction(actor, &self.emoji)?;
            let is_there = keys.iter().any(|key| draft.state.reactions.get(key).is_some_and(Option::is_some));
            keys.truncate(usize::from(!is_there));
        }
        keys.into_iter().try_for_each(|key| {
            let (old, _) = find_live(draft, self.message, actor)?;
            set_reaction(draft, &old, key, self.is_on)
        })
    }
}

pub fn set_reaction(draft: &mut Draft, old: &Message, key: ReactionKey, is_on: bool) -> Result<()> {
    if draft.state.reactions.get(&key).is_some_and(Option::is_some) == is_on {
        return Ok(());
    }
    let mut reactions = old.reactions.clone();
    let place = reactions.iter().position(|it| it.emoji == key.emoji).unwrap_or(reactions.len());
    if place == limits::EMOJI {
        return Err(Error::invalid("emoji", format_args!("a message holds at most {} different ones", limits::EMOJI)));
    }
    reactions.extend((place == reactions.len()).then(|| ReactionCount { emoji: key.emoji.clone(), count: 0 }));
    reactions[place].count += if is_on { 1 } else { -1 };
    let count = reactions[place].count;
    reactions.retain(|reaction| reaction.count > 0);

    let conversation = old.conversation_id;
    let now = draft.tick();
    draft.touch(conversation, now)?;
    let version = put(draft, Message { reactions, ..old.clone() }).version;
    let change = ReactionChange {
        conversation,
        message: old.id,
        user: key.user.clone(),
        emoji: key.emoji.clone(),
        count,
        version,
    };
    draft.log(if is_on { Event::ReactionAdded(change) } else { Event::ReactionRemoved(change) });
    draft.changes.message_extras.insert(old.id);
    if old.reactions.is_empty() {
        draft.state.whole_reactions.insert(old.id);
    }
    draft.state.reactions.insert(key.clone(), is_on.then_some(now));
    draft.changes.reactions.insert(key);
    Ok(())
}
