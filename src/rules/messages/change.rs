//! The commands that edit and delete a message.
//!
//! A deleted message stays as a tombstone: it keeps its id and its place in the conversation, and loses its content.

use super::{
    check_body, find_message, find_undeleted, pins::update_pin_count, replace_message, require_author,
    require_backend_for_payment, require_backend_if_paid, update_reply_count, wants_message,
};
use crate::{
    model::{Actor, Error, Event, Message, MessageId, MessagePatch, Result, UserId, distinct, limits},
    rules::{
        Command, Draft, Wants, at_most,
        sizes::{STORED_MESSAGE_ROWS, message_bytes},
    },
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Changes a message's body, metadata or mentions, or the status of its payment. A patch that changes nothing causes no
/// event.
#[derive(Serialize, Deserialize)]
pub struct EditMessage {
    pub id: MessageId,
    pub patch: MessagePatch,
}

impl Command for EditMessage {
    type Output = Arc<Message>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        let Some(message) = wants_message(wants, self.id, actor) else { return };
        wants.members(message.conversation_id, self.new_mentions(), limits::MENTIONS);
        // A new status may change whether the message counts as unread.
        if self.patch.status.is_some() {
            wants.all_members_if_few(message.conversation_id);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let (old, access) = find_undeleted(draft, self.id, actor)?;
        let patch = &self.patch;
        require_backend_for_payment(actor, patch.status, patch.dm_type)?;
        if patch.dm_type.is_some_and(|dm_type| dm_type != old.dm_type) {
            return Err(Error::invalid("dmType", "is fixed when the message is sent"));
        }

        let mut new = Message { status: patch.status.unwrap_or(old.status), ..Message::clone(&old) };
        // A change of the status alone skips these checks, since a payment must be able to settle in a conversation
        // that has become read-only.
        let is_status_only = patch.status.is_some() && !patch.has_content();
        if !is_status_only {
            require_author(actor, &old)?;
            access.require_may_post()?;
            draft.policy.require_may_send(actor)?;
            actor.require_backend_unless(draft.policy.clients_edit_messages, "edit messages here")?;
            self.patch_content(&mut new)?;
            if new.body != old.body {
                draft.policy.require_no_blocked_words(actor, "body", new.body.as_deref())?;
            }
        }

        let is_edited = new.body != old.body || new.metadata != old.metadata || new.mentions != old.mentions;
        if !is_edited && new.status == old.status {
            return Ok(old);
        }

        let now = draft.next_time();
        if is_edited {
            new.edited_at = Some(now);
            new.edits_kept_body = old.has_original_body() && new.body == old.body;
        }
        draft.touch(old.conversation_id, now)?;
        Ok(replace_message(draft, &old, new, Event::MessageUpdated))
    }

    fn estimated_bytes(&self) -> usize {
        let metadata = self.patch.metadata.as_ref().and_then(Option::as_ref);
        message_bytes(self.patch.body.as_deref(), metadata, self.new_mentions())
    }

    fn extra_rows(&self) -> usize {
        STORED_MESSAGE_ROWS + self.new_mentions().len().min(limits::MENTIONS)
    }
}

impl EditMessage {
    fn new_mentions(&self) -> &[UserId] {
        self.patch.mentions.as_ref().and_then(Option::as_deref).unwrap_or_default()
    }

    /// Checks the patch's body, mentions and metadata, and writes them into `message`.
    fn patch_content(&self, message: &mut Message) -> Result<()> {
        if let Some(body) = &self.patch.body {
            if message.is_streaming() {
                return Err(Error::invalid("body", "cannot be edited while it is being streamed"));
            }
            let may_be_blank = !message.attachments.is_empty();
            check_body(Some(body), may_be_blank)?;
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

/// Deletes a message. Deleting it again changes nothing.
#[derive(Serialize, Deserialize)]
pub struct DeleteMessage(pub MessageId);

impl Command for DeleteMessage {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let Some(message) = wants_message(wants, self.0, actor) {
            wants_deletion(wants, message);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, access) = find_message(draft, self.0, actor)?;
        if actor.user() != old.sender_id.as_ref() {
            access.require_admin("delete other people's messages")?;
        }
        require_backend_if_paid(actor, &old)?;

        if old.deleted_at.is_none() {
            delete_message(draft, &old)?;
        }
        Ok(())
    }

    fn extra_rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}

/// Asks for the rows that [`delete_message`] changes beside the message itself.
pub(super) fn wants_deletion(wants: &mut Wants, message: &Message) {
    wants.all_members_if_few(message.conversation_id);
    wants.shown_before(message);
    if message.pinned_at.is_some() {
        wants.pin_count(message.conversation_id);
    }
    if let Some(parent) = message.reply_to {
        wants.message(parent);
    }
}

/// Replaces a message with its tombstone, which it returns, and takes it out of every count. The caller has checked
/// that this is allowed.
pub(super) fn delete_message(draft: &mut Draft, old: &Message) -> Result<Arc<Message>> {
    let now = draft.next_time();
    draft.touch(old.conversation_id, now)?.message_count -= 1;
    stop_showing(draft, old);
    if old.pinned_at.is_some() {
        update_pin_count(draft, old, -1);
    }
    draft.changes.stripped_of_reactions.push(old.id);
    draft.changes.dropped_attachments.extend(old.attachments.iter().map(|attachment| attachment.id));

    let tombstone = replace_message(draft, old, old.tombstone(now), Event::MessageDeleted);
    update_reply_count(draft, old, -1);
    Ok(tombstone)
}

/// Keeps a deleted message from being shown as its conversation's last, now or after the next deletion.
fn stop_showing(draft: &mut Draft, deleted: &Message) {
    let id = deleted.conversation_id;
    // This is the message that takes over if the last one is deleted, where the writer knows it.
    let shown_before = draft.state.shown_before.get(&id).copied();
    let Some(conversation) = draft.state.conversation_mut(id) else { return };

    let is_last = conversation.tally.shown_seq == deleted.seq;
    if is_last {
        if let Some(seq) = shown_before {
            conversation.tally.shown_seq = seq;
        } else {
            // The store looks the new last message up when it saves the batch.
            draft.changes.last_message_deleted.insert(id);
        }
    }

    // The message that was next in line has either taken over or been deleted, and the one before it is unknown.
    if is_last || shown_before == Some(deleted.seq) {
        draft.state.shown_before.remove(&id);
    }
}
