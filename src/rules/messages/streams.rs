use super::{
    change::{delete, wants_deletion},
    check_length, find, find_live, put, require_author, require_backend_if_paid, wants_message,
};
use crate::{
    model::{Actor, Appended, Code, Event, Message, MessageId, Piece, Result, StreamState},
    rules::{Command, Draft, Wants},
};
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};

/// A stream's row is rewritten about once for so many of its bytes, and the pieces in between are stored apart.
/// A piece then costs the same to write however long the text is, and few pieces wait to be joined.
const BYTES_PER_LOOSE_PIECE: usize = 256;

#[derive(Serialize, Deserialize)]
pub struct AppendText {
    pub id: MessageId,
    pub piece: Piece,
}

impl Command for AppendText {
    type Output = StreamState;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_stream(wants, self.id, actor, self.piece.done == Some(true));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<StreamState> {
        let message = self.add_piece(actor, draft)?;
        Ok(StreamState::of(&message))
    }

    fn weight(&self) -> usize {
        1024 + self.piece.text.as_ref().map_or(0, String::len)
    }
}

impl AppendText {
    fn add_piece(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let offset = self.piece.offset;
        let text = self.piece.text.as_deref().unwrap_or_default();
        let done = self.piece.done == Some(true);
        let (old, access) = find(draft, self.id, actor)?;
        require_author(actor, &old)?;
        let body = old.body.as_deref().unwrap_or_default();
        let is_stored = body.get(offset..).is_some_and(|rest| rest.starts_with(text));
        if old.was_stopped && (text.is_empty() || !is_stored) {
            return Err(Code::StreamStopped.because("someone has stopped this message"));
        }
        // The last piece of a blank stream deletes it, and may be repeated like any other.
        if !(done && text.trim().is_empty()) {
            find_live(draft, self.id, actor)?;
        }
        if old.deleted_at.is_some() {
            return Ok(old);
        }
        let may_write = access.require_may_post().and_then(|()| draft.terms.require_may_send(actor));
        if is_stored && !(done && old.is_streaming()) {
            let is_sign_of_life = text.is_empty() && old.is_streaming() && may_write.is_ok();
            return Ok(if is_sign_of_life { keep_alive(draft, &old) } else { old });
        }
        may_write?;
        if !is_stored {
            draft.terms.require_may_stream(actor)?;
        }
        if !old.is_streaming() {
            return Err(
                Code::OffsetMismatch.because(format!("offset: this message is finished, at {} bytes", body.len()))
            );
        }
        // The last piece may be repeated just to say that it was the last.
        let (text, end) = if is_stored { ("", offset + text.len()) } else { (text, offset) };
        if end != body.len() {
            return Err(Code::OffsetMismatch.because(format!("offset: the next piece starts at {}", body.len())));
        }
        check_length(body.len() + text.len())?;
        append(draft, &old, text, done)
    }
}

/// Ends a stream with its text so far, and refuses what its writer sends next.
#[derive(Serialize, Deserialize)]
pub struct StopStream(pub MessageId);

impl Command for StopStream {
    type Output = Arc<Message>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_stream(wants, self.0, actor, true);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let (old, access) = find(draft, self.0, actor)?;
        if actor.user() != old.sender_id.as_ref() {
            access.require_manager("stop other people's messages")?;
        }
        require_backend_if_paid(actor, &old)?;
        if old.is_streaming() {
            append(draft, &Message { was_stopped: true, ..Message::clone(&old) }, "", true)
        } else {
            Ok(old)
        }
    }
}

/// Ends a stream that has had no piece for `timeout`.
#[derive(Serialize, Deserialize)]
pub struct FinishStream {
    pub id: MessageId,
    pub timeout: Duration,
}

impl Command for FinishStream {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_stream(wants, self.id, actor, true);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, _) = find_live(draft, self.id, actor)?;
        if old.appended_at.is_some_and(|last| last.has_aged(self.timeout, draft.wall)) {
            append(draft, &old, "", true)?;
        }
        Ok(())
    }
}

fn wants_stream(wants: &mut Wants, id: MessageId, actor: &Actor, may_end: bool) {
    if let Some(message) = wants_message(wants, id, actor).filter(|message| may_end && is_blank(message)) {
        wants_deletion(wants, message);
    }
}

fn is_blank(message: &Message) -> bool {
    message.attachments.is_empty() && message.body.as_deref().is_some_and(|body| body.trim().is_empty())
}

/// No client can see this change, so it has no event and no version.
fn keep_alive(draft: &mut Draft, old: &Message) -> Arc<Message> {
    let new = Arc::new(Message { appended_at: Some(draft.wall), ..old.clone() });
    draft.state.messages.insert(new.id, Some(new.clone()));
    draft.changes.message_extras.insert(new.id);
    new
}

fn append(draft: &mut Draft, old: &Message, text: &str, done: bool) -> Result<Arc<Message>> {
    if done && is_blank(old) && text.trim().is_empty() {
        return delete(draft, old);
    }
    let conversation = old.conversation_id;
    let now = draft.tick();
    draft.touch(conversation, now)?;
    let mut new = Message { appended_at: (!done).then_some(draft.wall), ..old.clone() };
    let body = new.body.get_or_insert_default();
    let offset = body.len();
    body.push_str(text);
    let version = old.version + 1;
    draft.log(Event::MessageAppended(Appended {
        conversation,
        message: old.id,
        offset,
        length: text.len(),
        done,
        version,
    }));
    if done || (version as usize).is_multiple_of((offset / BYTES_PER_LOOSE_PIECE).next_power_of_two()) {
        draft.changes.messages.insert(old.id);
    } else {
        draft.changes.grown.entry(old.id).or_insert(offset);
        draft.changes.message_extras.insert(old.id);
    }
    Ok(put(draft, new))
}
