use super::{
    STORED_MESSAGE_ROWS, check_body, count_reply, find, find_live, pins::count_pin, replace, require_author,
    require_backend_for_payment, require_backend_if_paid, wants_message, weight,
};
use crate::{
    model::{Actor, Error, Event, Message, MessageId, MessagePatch, Result, distinct, limits},
    rules::{Command, Draft, Wants, at_most},
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Serialize, Deserialize)]
pub struct EditMessage {
    pub id: MessageId,
    pub patch: MessagePatch,
}

impl Command for EditMessage {
    type Output = Arc<Message>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let Some(message) = wants_message(wants, self.id, actor) {
            wants.seats(message.conversation_id, self.patch.mentions.iter().flatten().flatten(), limits::MENTIONS);
            self.patch.status.into_iter().for_each(|_| wants.small_room(message.conversation_id));
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let (old, access) = find_live(draft, self.id, actor)?;
        let patch = &self.patch;
        require_backend_for_payment(actor, patch.status, patch.dm_type)?;
        if patch.dm_type.is_some_and(|dm_type| dm_type != old.dm_type) {
            return Err(Error::invalid("dmType", "is fixed when the message is sent"));
        }
        let mut new = Message { status: patch.status.unwrap_or(old.status), ..Message::clone(&old) };
        // A payment must be able to settle in a conversation that has become read-only.
        if patch.status.is_none() || patch.has_content() {
            require_author(actor, &old)?;
            access.require_may_post()?;
            draft.terms.require_may_send(actor)?;
            actor.require_backend_unless(draft.terms.clients_edit_messages, "edit messages here")?;
            self.rewrite(&mut new)?;
            draft.terms.require_clean(actor, "body", new.body.as_deref().filter(|_| new.body != old.body))?;
        }
        let is_edited = (&new.body, &new.metadata, &new.mentions) != (&old.body, &old.metadata, &old.mentions);
        if !is_edited && new.status == old.status {
            return Ok(old);
        }

        let now = draft.tick();
        if is_edited {
            new.edited_at = Some(now);
            new.edits_kept_body = old.has_original_body() && new.body == old.body;
        }
        draft.touch(old.conversation_id, now)?;
        Ok(replace(draft, &old, new, Event::MessageUpdated))
    }

    fn weight(&self) -> usize {
        let MessagePatch { body, metadata, mentions, .. } = &self.patch;
        weight(body.as_deref(), metadata.as_ref().and_then(Option::as_ref), mentions.as_ref().and_then(Option::as_ref))
    }

    fn rows(&self) -> usize {
        STORED_MESSAGE_ROWS + self.patch.mentions.iter().flatten().flatten().take(limits::MENTIONS).count()
    }
}

impl EditMessage {
    fn rewrite(&self, message: &mut Message) -> Result<()> {
        if let Some(body) = &self.patch.body {
            if message.is_streaming() {
                return Err(Error::invalid("body", "cannot be edited while it is being streamed"));
            }
            check_body(Some(body), !message.attachments.is_empty())?;
            message.body = Some(body.clone());
        }
        if let Some(mentions) = &self.patch.mentions {
            let mentions = mentions.as_deref().unwrap_or_default();
            at_most("mentions", mentions, limits::MENTIONS)?;
            message.mentions = distinct(mentions.iter().cloned());
        }
        message.metadata = message.metadata.patched(&self.patch.metadata)?;
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub struct DeleteMessage(pub MessageId);

impl Command for DeleteMessage {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_message(wants, self.0, actor).into_iter().for_each(|message| wants_deletion(wants, message));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, access) = find(draft, self.0, actor)?;
        if actor.user() != old.sender_id.as_ref() {
            access.require_admin("delete other people's messages")?;
        }
        require_backend_if_paid(actor, &old)?;
        if old.deleted_at.is_some() { Ok(()) } else { delete(draft, &old).map(drop) }
    }

    fn rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}

pub(super) fn wants_deletion(wants: &mut Wants, message: &Message) {
    wants.small_room(message.conversation_id);
    wants.shown_before(message);
    if message.pinned_at.is_some() {
        wants.pins(message.conversation_id);
    }
    message.reply_to.into_iter().for_each(|parent| _ = wants.message(parent));
}

pub(super) fn delete(draft: &mut Draft, old: &Message) -> Result<Arc<Message>> {
    let now = draft.tick();
    draft.touch(old.conversation_id, now)?.message_count -= 1;
    stop_showing(draft, old);
    if old.pinned_at.is_some() {
        count_pin(draft, old, -1);
    }
    draft.changes.stripped_of_reactions.push(old.id);
    draft.changes.dropped_attachments.extend(old.attachments.iter().map(|attachment| attachment.id));
    let tombstone = replace(draft, old, old.tombstone(now), Event::MessageDeleted);
    count_reply(draft, old, -1);
    Ok(tombstone)
}

/// Keeps a deleted message from being its conversation's last one, now or after the next deletion.
fn stop_showing(draft: &mut Draft, deleted: &Message) {
    let id = deleted.conversation_id;
    let shown_before = draft.state.shown_before.get(&id).copied();
    let Some(room) = draft.state.room_mut(id) else { return };
    let is_last = room.tally.shown_seq == deleted.seq;
    if is_last {
        match shown_before {
            Some(seq) => room.tally.shown_seq = seq,
            None => _ = draft.changes.last_message_deleted.insert(id),
        }
    }
    if is_last || shown_before == Some(deleted.seq) {
        draft.state.shown_before.remove(&id);
    }
}
