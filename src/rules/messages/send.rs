//! The command that sends a message.
//!
//! A client may give the message a `clientId`. A second send with the same one stores nothing and returns the first
//! message, so a retry is harmless.

use super::{check_body, recount_member, require_backend_for_payment, update_reply_count};
use crate::{
    model::{
        Actor, Attachment, AttachmentId, ConversationId, Counts, Error, Event, Message, MessageChange, MessageId,
        Metadata, NewMessage, Result, Seq, Timestamp, UnreadEffect, Upload, UserId, distinct, limits,
        state::{MessageText, SendKey},
    },
    rules::{
        Command, CreatedOrFound, Draft, Wants,
        access::Access,
        at_most,
        members::record_send,
        sizes::{ATTACHMENT_BYTES, STORED_MESSAGE_ROWS, message_bytes},
    },
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Adds a message to the end of a conversation.
#[derive(Serialize, Deserialize)]
pub struct SendMessage {
    conversation: ConversationId,
    message: NewMessage,
    /// The id is chosen beforehand, so that the text can be encrypted for it before the command's turn in the writer.
    id: MessageId,
}

impl Command for SendMessage {
    type Output = CreatedOrFound<Arc<Message>>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.conversation_for(self.conversation, actor);
        wants.members(self.conversation, self.mentions(), limits::MENTIONS);
        if let Some(key) = self.send_key(actor) {
            wants.earlier_send(key);
        }
        if let Some(parent) = self.message.reply_to {
            wants.message(parent);
        }
        for &id in self.attachment_ids().iter().take(limits::ATTACHMENTS) {
            wants.upload(id);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        if let Some(earlier) = self.find_earlier_send(actor, draft) {
            return Ok(CreatedOrFound { value: self.answer_repeat(earlier, actor, draft), is_new: false });
        }

        let access = draft.access_allowing_viewers(self.conversation, actor)?;
        self.check_request(actor, &access, draft)?;
        let attachments = self.find_attachments(actor, draft)?;
        self.check_content(actor, &attachments, draft)?;
        access.require_slow_mode_pause()?;

        if let Some(user) = actor.user() {
            // In slow mode, the sender's next pause starts now.
            let pause_start = access.is_in_slow_mode().then_some(draft.wall_clock);
            record_send(draft, self.conversation, user, pause_start);
        }

        let now = draft.next_time();
        let seq = take_next_seq(draft, self.conversation, now)?;
        let appended_at = self.is_streamed().then_some(draft.wall_clock);
        let message = Arc::new(Message { attachments, appended_at, ..self.compose(actor, seq, now) });
        if let Some(key) = self.send_key(actor) {
            draft.state.sent.insert(key, Some(message.id));
        }
        store_new_message(draft, &message);
        Ok(CreatedOrFound { value: message, is_new: true })
    }

    fn estimated_bytes(&self) -> usize {
        let NewMessage { body, metadata, .. } = &self.message;
        let attachment_bytes = ATTACHMENT_BYTES * self.attachment_ids().len();
        message_bytes(body.as_deref(), metadata.as_ref(), self.mentions()) + attachment_bytes
    }

    fn extra_rows(&self) -> usize {
        let mention_rows = self.mentions().len().min(limits::MENTIONS);
        let parent_rows = if self.message.reply_to.is_some() { STORED_MESSAGE_ROWS } else { 0 };
        mention_rows + parent_rows
    }
}

impl SendMessage {
    pub fn new(conversation: ConversationId, message: NewMessage) -> Self {
        Self { conversation, message, id: MessageId::generate() }
    }

    /// Replaces the body with the one that the tenant's message check has answered with.
    pub fn replace_body(&mut self, body: String) {
        self.message.body = Some(body);
    }

    /// Returns the text that the message will be stored with, or `None` if it has no body, is streamed or is too long.
    pub fn final_text(&self) -> Option<MessageText<'_>> {
        if self.is_streamed() {
            return None;
        }
        let body = self.message.body.as_deref().filter(|body| body.len() <= limits::BODY_BYTES)?;
        let metadata = self.message.metadata.as_ref();
        Some(MessageText { message: self.id, conversation: self.conversation, body, metadata })
    }

    /// Returns what identifies a repeat of this send, or `None` if it has no `clientId`.
    fn send_key(&self, actor: &Actor) -> Option<SendKey> {
        let client_id = self.message.client_id.clone()?;
        Some(SendKey { conversation: self.conversation, sender: actor.user().cloned(), client_id })
    }

    fn mentions(&self) -> &[UserId] {
        self.message.mentions.as_deref().unwrap_or_default()
    }

    fn attachment_ids(&self) -> &[AttachmentId] {
        self.message.attachment_ids.as_deref().unwrap_or_default()
    }

    fn is_streamed(&self) -> bool {
        self.message.streaming == Some(true)
    }

    fn find_earlier_send<'a>(&self, actor: &Actor, draft: &'a Draft) -> Option<&'a Arc<Message>> {
        // If the conversation is deleted, its messages no longer count as sent.
        draft.state.conversation(self.conversation)?;
        let key = self.send_key(actor)?;
        let id = draft.state.sent.get(&key).copied().flatten()?;
        draft.state.message(id)
    }

    /// Returns the answer to a repeat of a send that was stored. One who may no longer read there learns that the message was stored,
    /// and nothing of what became of it.
    pub fn answer_repeat(&self, stored: &Arc<Message>, actor: &Actor, draft: &Draft) -> Arc<Message> {
        if draft.may_see(stored, actor) {
            return stored.clone();
        }
        Arc::new(Message { id: stored.id, ..self.compose(actor, stored.seq, stored.created_at) })
    }

    /// Checks that the actor may send here, and that the request is well formed.
    fn check_request(&self, actor: &Actor, access: &Access, draft: &Draft) -> Result<()> {
        let new = &self.message;
        access.require_may_post()?;
        draft.policy.require_may_send(actor)?;
        require_backend_for_payment(actor, new.status, new.dm_type)?;
        if new.kind.as_deref() == Some(Message::SYSTEM) {
            actor.require_backend("set type to system")?;
        }

        let may_be_blank = self.is_streamed() || !self.attachment_ids().is_empty();
        check_body(new.body.as_deref(), may_be_blank)?;
        at_most("mentions", self.mentions(), limits::MENTIONS)?;
        at_most("attachmentIds", self.attachment_ids(), limits::ATTACHMENTS)?;
        if let Some(parent) = new.reply_to {
            let is_here = draft.state.message(parent).is_some_and(|parent| parent.conversation_id == self.conversation);
            if !is_here {
                return Err(Error::invalid("replyTo", "names no message of this conversation"));
            }
        }
        new.metadata.as_ref().map_or(Ok(()), Metadata::check)
    }

    /// Checks the text and the files against the tenant's settings and its blocked words.
    fn check_content(&self, actor: &Actor, attachments: &[Attachment], draft: &Draft) -> Result<()> {
        if self.is_streamed() {
            draft.policy.require_may_stream(actor)?;
        }
        if !attachments.is_empty() {
            actor.require_backend_unless(draft.policy.clients_upload_files, "send files here")?;
        }
        for attachment in attachments {
            draft.policy.require_no_blocked_words(actor, "attachmentIds", Some(&attachment.name))?;
        }
        draft.policy.require_no_blocked_words(actor, "body", self.message.body.as_deref())
    }

    /// Returns the files that the request names. Each must be the actor's own unsent upload to this conversation.
    fn find_attachments(&self, actor: &Actor, draft: &Draft) -> Result<Vec<Attachment>> {
        let is_usable = |upload: &Upload| {
            upload.conversation == self.conversation
                && upload.uploader.as_ref() == actor.user()
                && upload.expires_at > draft.wall_clock
        };

        let mut attachments = Vec::new();
        for id in distinct(self.attachment_ids().iter().copied()) {
            match draft.state.uploads.get(&id) {
                Some(Some(upload)) if is_usable(upload) => attachments.push(upload.attachment.clone()),
                _ => {
                    let cause = format!("{id} is no unsent upload of yours to this conversation");
                    return Err(Error::invalid("attachmentIds", cause));
                }
            }
        }
        Ok(attachments)
    }

    /// Builds the message from the request alone, without its attachments and its streaming state.
    fn compose(&self, actor: &Actor, seq: Seq, now: Timestamp) -> Message {
        let new = &self.message;
        // What the backend sends as itself is always a system message, whatever type it asks for.
        let kind = match (actor.user(), &new.kind) {
            (Some(_), Some(kind)) => kind.clone(),
            (sender, _) => Message::usual_kind(sender),
        };
        Message {
            id: self.id,
            conversation_id: self.conversation,
            seq,
            sender_id: actor.user().cloned(),
            client_id: new.client_id.clone(),
            kind,
            body: Some(new.body.clone().unwrap_or_default()),
            metadata: new.metadata.clone().unwrap_or_default(),
            mentions: distinct(self.mentions().iter().cloned()),
            status: new.status.unwrap_or_default(),
            dm_type: new.dm_type.unwrap_or_default(),
            reply_to: new.reply_to,
            reply_count: 0,
            reactions: Vec::new(),
            my_reactions: Some(Vec::new()),
            attachments: Vec::new(),
            appended_at: None,
            created_at: now,
            edited_at: None,
            edits_kept_body: false,
            was_stopped: false,
            deleted_at: None,
            pinned_at: None,
            version: 1,
        }
    }
}

/// Counts one more message in the conversation, as its last, and returns that message's `seq`.
fn take_next_seq(draft: &mut Draft, conversation: ConversationId, now: Timestamp) -> Result<Seq> {
    let tally = draft.touch(conversation, now)?;
    let seq = tally.last_seq.plus(1);
    let shown_before = tally.shown_seq;
    tally.last_seq = seq;
    tally.shown_seq = seq;
    tally.message_count += 1;
    tally.active_at = now;

    // If the new message is deleted, the one that was last until now is shown again.
    draft.state.shown_before.insert(conversation, shown_before);
    Ok(seq)
}

/// Stores the message, uses up its uploads, moves the counts that it affects, and logs its event.
fn store_new_message(draft: &mut Draft, message: &Arc<Message>) {
    for attachment in &message.attachments {
        draft.state.uploads.insert(attachment.id, None);
        draft.changes.sent_uploads.push(attachment.id);
    }
    draft.state.messages.insert(message.id, Some(message.clone()));
    draft.state.sent_here.insert((message.conversation_id, message.seq), message.id);

    let change = MessageChange::new(UnreadEffect::default(), message);
    count_as_unread(draft, message, &change);
    let position = draft.log(Event::MessageNew(change));
    draft.changes.new_messages.push((message.id, position));
    update_reply_count(draft, message, 1);
}

/// Raises the conversation's count of messages, from which all members' unread counts follow. No one has read this far,
/// so only the rows of the sender and of those who are mentioned can need a change.
fn count_as_unread(draft: &mut Draft, message: &Message, change: &MessageChange) {
    let Some(conversation) = draft.state.conversation_mut(change.conversation) else { return };
    conversation.tally.counted += change.counted_delta();

    let sender = message.sender_id.as_ref();
    let mentioned = message.mentions.iter().filter(|user| Some(*user) != sender);
    for user in sender.into_iter().chain(mentioned) {
        let Some(member) = conversation.member_mut(user) else { continue };
        let moved = recount_member(user, member, change);
        if moved != Counts::default() {
            draft.changes.member_counts.insert((change.conversation, user.clone()));
        }
    }
}
