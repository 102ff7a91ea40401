use super::{STORED_MESSAGE_ROWS, check_body, count_reply, recount, require_backend_for_payment, weight};
use crate::{
    model::{
        Actor, Attachment, AttachmentId, ConversationId, Counts, Error, Event, Message, MessageChange, MessageId,
        Metadata, NewMessage, Result, Seq, Timestamp, Upload, Weight, distinct, limits,
        state::{Membership, SendKey, Text},
    },
    rules::{Command, Draft, Made, Wants, access::Access, at_most},
};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Serialize, Deserialize)]
pub struct SendMessage {
    conversation: ConversationId,
    message: NewMessage,
    /// Chosen beforehand, so that the text can be sealed before the command's turn.
    id: MessageId,
}

impl Command for SendMessage {
    type Output = Made<Arc<Message>>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants.seat(self.conversation, actor.user());
        wants.seats(self.conversation, self.message.mentions.iter().flatten(), limits::MENTIONS);
        self.key(actor).into_iter().for_each(|key| wants.sent(key));
        if let Some(parent) = self.message.reply_to {
            wants.message(parent);
        }
        self.attachment_ids().iter().take(limits::ATTACHMENTS).for_each(|&id| wants.upload(id));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Self::Output> {
        if let Some(value) = self.stored(actor, draft) {
            return Ok(Made { value, is_new: false });
        }
        let access = draft.access(self.conversation, actor)?;
        self.check(actor, &access, draft)?;
        let attachments = self.attachments(actor, draft)?;
        self.screen(actor, &attachments, draft)?;
        access.require_rested()?;

        if let Some((user, member)) = actor.user().zip(access.member).filter(|_| access.is_slowed()) {
            let member = Membership { sent_at: Some(draft.wall), ..member.clone() };
            draft.put_member(self.conversation, user, Some(member));
        }
        let now = draft.tick();

        let tally = draft.touch(self.conversation, now)?;
        tally.last_seq = tally.last_seq.plus(1);
        let shown_before = std::mem::replace(&mut tally.shown_seq, tally.last_seq);
        tally.message_count += 1;
        tally.active_at = now;
        let seq = tally.last_seq;
        let appended_at = self.is_streamed().then_some(draft.wall);
        let message = Arc::new(Message { attachments, appended_at, ..self.compose(actor, seq, now) });
        if let Some(key) = self.key(actor) {
            draft.state.sent.insert(key, Some(message.id));
        }
        for attachment in &message.attachments {
            draft.state.uploads.insert(attachment.id, None);
            draft.changes.sent_uploads.push(attachment.id);
        }
        draft.state.messages.insert(message.id, Some(message.clone()));
        draft.state.sent_here.insert((self.conversation, seq), message.id);
        draft.state.shown_before.insert(self.conversation, shown_before);

        let change = MessageChange::new(Weight::default(), &message);
        count(draft, &message, &change);
        let position = draft.log(Event::MessageNew(change));
        draft.changes.new_messages.push((message.id, position));
        count_reply(draft, &message, 1);
        Ok(Made { value: message, is_new: true })
    }

    fn weight(&self) -> usize {
        let NewMessage { body, metadata, mentions, .. } = &self.message;
        weight(body.as_deref(), metadata.as_ref(), mentions.as_ref()) + 512 * self.attachment_ids().len()
    }

    fn rows(&self) -> usize {
        let mentions = self.message.mentions.as_ref().map_or(0, Vec::len).min(limits::MENTIONS);
        mentions + self.message.reply_to.map_or(0, |_| STORED_MESSAGE_ROWS)
    }
}

/// No one has read this far, so only the sender and those named can be affected.
fn count(draft: &mut Draft, message: &Message, change: &MessageChange) {
    let Some(room) = draft.state.room_mut(change.conversation) else { return };
    room.tally.counted += change.counted();
    let sender = message.sender_id.as_ref();
    for user in sender.into_iter().chain(message.mentions.iter().filter(|named| Some(*named) != sender)) {
        if room.member_mut(user).is_some_and(|member| recount(user, member, change) != Counts::default()) {
            draft.changes.member_counts.insert((change.conversation, user.clone()));
        }
    }
}

impl SendMessage {
    pub fn new(conversation: ConversationId, message: NewMessage) -> Self {
        Self { conversation, message, id: MessageId::generate() }
    }

    pub fn rewrite(&mut self, body: String) {
        self.message.body = Some(body);
    }

    /// The text that the message will be stored with, unless it is streamed or too long.
    pub fn final_text(&self) -> Option<Text<'_>> {
        let body = self.message.body.as_deref().filter(|body| body.len() <= limits::BODY_BYTES)?;
        let metadata = self.message.metadata.as_ref();
        (!self.is_streamed()).then_some(Text { message: self.id, conversation: self.conversation, body, metadata })
    }

    fn key(&self, actor: &Actor) -> Option<SendKey> {
        let client_id = self.message.client_id.clone()?;
        Some(SendKey { conversation: self.conversation, sender: actor.user().cloned(), client_id })
    }

    fn attachment_ids(&self) -> &[AttachmentId] {
        self.message.attachment_ids.as_deref().unwrap_or_default()
    }

    fn is_streamed(&self) -> bool {
        self.message.streaming == Some(true)
    }

    fn stored(&self, actor: &Actor, draft: &Draft) -> Option<Arc<Message>> {
        draft.state.room(self.conversation)?;
        let stored = draft.state.message((*draft.state.sent.get(&self.key(actor)?)?)?)?;
        Some(self.show_stored(stored, actor, draft))
    }

    /// A former member learns that the message was stored, and nothing of what became of it.
    pub fn show_stored(&self, stored: &Arc<Message>, actor: &Actor, draft: &Draft) -> Arc<Message> {
        if draft.may_see(stored, actor) {
            return stored.clone();
        }
        Arc::new(Message { id: stored.id, ..self.compose(actor, stored.seq, stored.created_at) })
    }

    fn screen(&self, actor: &Actor, attachments: &[Attachment], draft: &Draft) -> Result<()> {
        if self.is_streamed() {
            draft.terms.require_may_stream(actor)?;
        }
        actor.require_backend_unless(attachments.is_empty() || draft.terms.clients_upload_files, "send files here")?;
        attachments.iter().try_for_each(|file| draft.terms.require_clean(actor, "attachmentIds", Some(&file.name)))?;
        draft.terms.require_clean(actor, "body", self.message.body.as_deref())
    }

    fn check(&self, actor: &Actor, access: &Access, draft: &Draft) -> Result<()> {
        let new = &self.message;
        access.require_may_post()?;
        draft.terms.require_may_send(actor)?;
        require_backend_for_payment(actor, new.status, new.dm_type)?;
        if new.kind.as_deref() == Some(Message::SYSTEM) {
            actor.require_backend("set type to system")?;
        }
        check_body(new.body.as_deref(), self.is_streamed() || !self.attachment_ids().is_empty())?;
        at_most("mentions", new.mentions.as_deref().unwrap_or_default(), limits::MENTIONS)?;
        at_most("attachmentIds", self.attachment_ids(), limits::ATTACHMENTS)?;
        let is_here = |id| draft.state.message(id).is_some_and(|parent| parent.conversation_id == self.conversation);
        if !new.reply_to.is_none_or(is_here) {
            return Err(Error::invalid("replyTo", "names no message of this conversation"));
        }
        new.metadata.as_ref().map_or(Ok(()), Metadata::check)
    }

    fn attachments(&self, actor: &Actor, draft: &Draft) -> Result<Vec<Attachment>> {
        let is_usable = |upload: &&Upload| {
            upload.conversation == self.conversation
                && upload.uploader.as_ref() == actor.user()
                && upload.expires_at > draft.wall
        };
        let find = |id| {
            let upload = draft.state.uploads.get(&id).and_then(Option::as_ref).filter(is_usable);
            let unknown = || {
                Error::invalid("attachmentIds", format_args!("{id} is no unsent upload of yours to this conversation"))
            };
            upload.map(|upload| upload.attachment.clone()).ok_or_else(unknown)
        };
        distinct(self.attachment_ids().iter().copied()).into_iter().map(find).collect()
    }

    fn compose(&self, actor: &Actor, seq: Seq, now: Timestamp) -> Message {
        let new = &self.message;
        Message {
            id: self.id,
            conversation_id: self.conversation,
            seq,
            sender_id: actor.user().cloned(),
            client_id: new.client_id.clone(),
            kind: actor.user().and(new.kind.clone()).unwrap_or_else(|| Message::usual_kind(actor.user())),
            body: Some(new.body.clone().unwrap_or_default()),
            metadata: new.metadata.clone().unwrap_or_default(),
            mentions: distinct(new.mentions.iter().flatten().cloned()),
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
