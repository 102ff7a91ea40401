//! The rules for messages. The commands are in the submodules, and this file holds the steps that they share: checking
//! a body, finding a message, storing its next version, and keeping unread counts right.
//!
//! A member's unread count is a difference: the conversation's `counted` messages, less the member's `seen` ones.

mod change;
mod pins;
mod reactions;
mod send;
mod streams;

pub use self::{
    change::{DeleteMessage, EditMessage},
    pins::{SetPin, check_pins},
    reactions::{SetReaction, set_reaction},
    send::SendMessage,
    streams::{AppendText, FinishStream, StopStream},
};

use super::{Draft, Wants, access::Access, wants::MAX_MEMBERS_RECOUNTED_AT_ONCE};
use crate::model::{
    Actor, Code, Counts, DmType, Error, Event, Message, MessageChange, MessageId, MessageStatus, Result, UnreadEffect,
    UserId, has_seen, limits,
    state::{Membership, Recount},
};
use std::sync::Arc;

fn check_body_length(bytes: usize) -> Result<()> {
    if bytes > limits::BODY_BYTES {
        return Err(Error::too_large("body", limits::BODY_BYTES));
    }
    Ok(())
}

pub fn check_body(body: Option<&str>, may_be_blank: bool) -> Result<()> {
    check_body_length(body.map_or(0, str::len))?;
    if may_be_blank {
        return Ok(());
    }
    match body {
        None => Err(Error::invalid("body", "is required")),
        Some(body) if body.trim().is_empty() => Err(Error::invalid("body", "must not be blank")),
        Some(_) => Ok(()),
    }
}

/// `status` and `dmType` describe the payment for a paid message, so only the backend may set them.
fn require_backend_for_payment(actor: &Actor, status: Option<MessageStatus>, dm_type: Option<DmType>) -> Result<()> {
    if status.is_some() || dm_type.is_some() { actor.require_backend("set status or dmType") } else { Ok(()) }
}

fn require_backend_if_paid(actor: &Actor, message: &Message) -> Result<()> {
    if message.dm_type == DmType::Free { Ok(()) } else { actor.require_backend("change a paid message") }
}

/// Passes those who may change the message's text: its sender, and the backend acting as itself.
fn require_author(actor: &Actor, message: &Message) -> Result<()> {
    if actor.user().is_some() && actor.user() != message.sender_id.as_ref() {
        return Err(Code::Forbidden.because("only its sender may change a message's text"));
    }
    require_backend_if_paid(actor, message)
}

/// Asks for a message, and for the memberships of the actor and of those whom it mentions. Returns the message once it
/// is loaded.
fn wants_message<'a>(wants: &mut Wants<'a>, id: MessageId, actor: &Actor) -> Option<&'a Message> {
    let message = wants.message_for(id, actor)?;
    wants.members(message.conversation_id, &message.mentions, limits::MENTIONS);
    Some(message)
}

/// Returns a message that the actor may see, even a deleted one, with their access to its conversation.
fn find_message<'a>(draft: &'a Draft, id: MessageId, actor: &Actor) -> Result<(Arc<Message>, Access<'a>)> {
    let message = draft.state.message(id).ok_or_else(|| Code::NotFound.no_message())?;
    let access = draft.access_allowing_viewers(message.conversation_id, actor).map_err(Error::about_message)?;
    Ok((message.clone(), access))
}

/// Works like [`find_message`], but refuses a deleted message.
pub(super) fn find_undeleted<'a>(draft: &'a Draft, id: MessageId, actor: &Actor) -> Result<(Arc<Message>, Access<'a>)> {
    let (message, access) = find_message(draft, id, actor)?;
    require_undeleted(&message)?;
    Ok((message, access))
}

fn require_undeleted(message: &Message) -> Result<()> {
    if message.deleted_at.is_some() {
        return Err(Code::NotFound.because("this message is deleted"));
    }
    Ok(())
}

/// Makes `new` the next version of its message in memory. The caller notes in `draft.changes` which columns to save.
fn put_next_version(draft: &mut Draft, new: Message) -> Arc<Message> {
    // All members share this copy, so it can state a reader's own reactions only while there are none at all.
    let my_reactions = new.reactions.is_empty().then(Vec::new);
    let new = Arc::new(Message { version: new.version + 1, my_reactions, ..new });
    draft.state.messages.insert(new.id, Some(new.clone()));
    new
}

/// Stores a new version of a message, logs `event` for it, and moves every unread count that depends on it.
fn replace_message(draft: &mut Draft, old: &Message, new: Message, event: fn(MessageChange) -> Event) -> Arc<Message> {
    let change = MessageChange::new(UnreadEffect::of(old), &new);
    if change.before != change.after {
        recount_conversation(draft, &change);
    }
    draft.log(event(change));
    draft.changes.messages.insert(new.id);
    put_next_version(draft, new)
}

/// Adds `delta` to the reply count of the message that `reply` answers, if it answers one.
///
/// The parent gets an event of its own, because clients could not work the count out for themselves: a replay shows
/// the parent as it is now, with later replies already counted.
fn update_reply_count(draft: &mut Draft, reply: &Message, delta: i64) {
    let Some(parent) = reply.reply_to.and_then(|id| draft.state.message(id)) else { return };
    let parent = Message { reply_count: parent.reply_count + delta, ..Message::clone(parent) };
    draft.log(Event::MessageUpdated(MessageChange::new(UnreadEffect::of(&parent), &parent)));
    draft.changes.message_extras.insert(parent.id);
    put_next_version(draft, parent);
}

/// Applies a change of an old message to the conversation's count and to all its members' counts.
fn recount_conversation(draft: &mut Draft, change: &MessageChange) {
    let id = change.conversation;
    let Some(conversation) = draft.state.conversation_mut(id) else { return };
    let delta = change.counted_delta();
    conversation.tally.counted += delta;

    // If the members are many, or not all loaded, one `Recount` row stands in for the change of all their `seen`.
    let is_small = conversation.tally.member_count <= MAX_MEMBERS_RECOUNTED_AT_ONCE;
    let is_deferred = delta != 0 && !(is_small && conversation.has_all_members());
    if is_deferred {
        conversation.tally.recounts += 1;
        draft.changes.recounts.push(Recount {
            conversation: id,
            number: conversation.tally.recounts,
            seq: change.seq,
            sender: change.sender.clone(),
            change: delta,
        });
    }

    // The members in memory are always kept current, but a row is saved only for what no `Recount` covers.
    for (user, member) in &mut conversation.members {
        let Some(member) = member else { continue };
        let moved = recount_member(user, member, change);
        if moved.mentions != 0 || (moved.count != 0 && !is_deferred) {
            draft.changes.member_counts.insert((id, user.clone()));
        }
    }
}

/// Applies a change of a message to one member's row. Returns how far their `seen` and their `mentions` moved.
fn recount_member(user: &UserId, member: &mut Membership, change: &MessageChange) -> Counts {
    if has_seen(user, member.read_seq, change.seq, change.sender.as_ref()) {
        // `seen` moves together with the conversation's count, so this member's unread stays as it is.
        let count = change.counted_delta();
        member.seen += count;
        Counts { count, mentions: 0 }
    } else {
        // Their unread follows the conversation's count by itself, so only their mentions need a change.
        let mentions = change.effect_on(user, member.read_seq).mentions;
        member.mentions += mentions;
        Counts { count: 0, mentions }
    }
}
