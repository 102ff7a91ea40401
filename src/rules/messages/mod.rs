//! What the rules about messages share.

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

use super::{Draft, Wants, access::Access, wants::SMALL_ROOM};
use crate::model::{
    Actor, Code, Counts, DmType, Error, Event, Message, MessageChange, MessageId, MessageStatus, Metadata, Result,
    UserId, Weight, has_seen, limits,
    state::{Membership, Recount},
};
use std::sync::Arc;

/// What a command counts for that sends a stored message anew. That may be large, so a batch takes few of them.
pub(super) const STORED_MESSAGE_ROWS: usize = 16;

fn weight(body: Option<&str>, metadata: Option<&Metadata>, mentions: Option<&Vec<UserId>>) -> usize {
    let mentions: usize = mentions.into_iter().flatten().map(|user| 32 + user.len()).sum();
    384 + body.map_or(0, str::len) + metadata.map_or(0, Metadata::weight) + mentions
}

fn check_length(bytes: usize) -> Result<()> {
    if bytes > limits::BODY_BYTES { Err(Error::too_large("body", limits::BODY_BYTES)) } else { Ok(()) }
}

pub fn check_body(body: Option<&str>, may_be_blank: bool) -> Result<()> {
    check_length(body.map_or(0, str::len))?;
    match body {
        _ if may_be_blank => Ok(()),
        None => Err(Error::invalid("body", "is required")),
        Some(body) if body.trim().is_empty() => Err(Error::invalid("body", "must not be blank")),
        Some(_) => Ok(()),
    }
}

fn require_backend_for_payment(actor: &Actor, status: Option<MessageStatus>, dm_type: Option<DmType>) -> Result<()> {
    if status.is_some() || dm_type.is_some() { actor.require_backend("set status or dmType") } else { Ok(()) }
}

fn require_backend_if_paid(actor: &Actor, message: &Message) -> Result<()> {
    if message.dm_type == DmType::Free { Ok(()) } else { actor.require_backend("change a paid message") }
}

fn require_author(actor: &Actor, message: &Message) -> Result<()> {
    if actor.user().is_some() && actor.user() != message.sender_id.as_ref() {
        return Err(Code::Forbidden.because("only its sender may change a message's text"));
    }
    require_backend_if_paid(actor, message)
}

fn wants_message<'a>(wants: &mut Wants<'a>, id: MessageId, actor: &Actor) -> Option<&'a Message> {
    let message = wants.message_for(id, actor)?;
    wants.seats(message.conversation_id, &message.mentions, limits::MENTIONS);
    Some(message)
}

fn find<'a>(draft: &'a Draft, id: MessageId, actor: &Actor) -> Result<(Arc<Message>, Access<'a>)> {
    let message = draft.state.message(id).ok_or_else(|| Code::NotFound.no_message())?;
    let access = draft.access(message.conversation_id, actor).map_err(Error::about_message)?;
    Ok((message.clone(), access))
}

pub(super) fn find_live<'a>(draft: &'a Draft, id: MessageId, actor: &Actor) -> Result<(Arc<Message>, Access<'a>)> {
    let found = find(draft, id, actor)?;
    if found.0.deleted_at.is_some() { Err(Code::NotFound.because("this message is deleted")) } else { Ok(found) }
}

/// Makes `new` the next version of its message. The caller says which of its columns to save.
fn put(draft: &mut Draft, new: Message) -> Arc<Message> {
    let my_reactions = new.reactions.is_empty().then(Vec::new);
    let new = Arc::new(Message { version: new.version + 1, my_reactions, ..new });
    draft.state.messages.insert(new.id, Some(new.clone()));
    new
}

/// Stores a new version of a message, and moves every count that depends on it.
fn replace(draft: &mut Draft, old: &Message, new: Message, event: fn(MessageChange) -> Event) -> Arc<Message> {
    let change = MessageChange::new(Weight::of(old), &new);
    if change.before != change.after {
        recount_room(draft, &change);
    }
    draft.log(event(change));
    draft.changes.messages.insert(new.id);
    put(draft, new)
}

/// Moves the number of replies to `reply`'s parent. An event of its own carries the result, which
/// clients could not work out from a replay: there the parent comes as it is now.
fn count_reply(draft: &mut Draft, reply: &Message, change: i64) {
    let Some(parent) = reply.reply_to.and_then(|id| draft.state.message(id)) else { return };
    let parent = Message { reply_count: parent.reply_count + change, ..Message::clone(parent) };
    draft.log(Event::MessageUpdated(MessageChange::new(Weight::of(&parent), &parent)));
    draft.changes.message_extras.insert(parent.id);
    put(draft, parent);
}

/// Applies a change of an old message to the conversation's count and to all its members'.
fn recount_room(draft: &mut Draft, change: &MessageChange) {
    let MessageChange { conversation, seq, ref sender, .. } = *change;
    let Some(room) = draft.state.room_mut(conversation) else { return };
    room.tally.counted += change.counted();
    let is_deferred = change.counted() != 0 && !(room.tally.member_count <= SMALL_ROOM && room.is_whole());
    if is_deferred {
        room.tally.recounts += 1;
        let number = room.tally.recounts;
        let sender = sender.clone();
        draft.changes.recounts.push(Recount { conversation, number, seq, sender, change: change.counted() });
    }
    for (user, member) in room.members.iter_mut().filter_map(|(user, member)| Some((user, member.as_mut()?))) {
        let moved = recount(user, member, change);
        if moved.mentions != 0 || (moved.count != 0 && !is_deferred) {
            draft.changes.member_counts.insert((conversation, user.clone()));
        }
    }
}

/// Applies a change of a message to one member's row. Returns how far their `seen` and their `mentions` moved.
fn recount(user: &UserId, member: &mut Membership, change: &MessageChange) -> Counts {
    if has_seen(user, member.read_seq, change.seq, change.sender.as_ref()) {
        // Unread is the conversation's count less `seen`. Both move together, so this member's unread stays as it is.
        let count = change.counted();
        member.seen += count;
        Counts { count, mentions: 0 }
    } else {
        // Their unread follows the conversation's count by itself, so only their mentions need a change.
        let mentions = change.effect_on(user, member.read_seq).mentions;
        member.mentions += mentions;
        Counts { count: 0, mentions }
    }
}
