//! The commands for a streamed message, whose body arrives in pieces, such as the answer of a language model.
//!
//! Each piece states the offset at which it belongs, so a repeated piece is recognised and changes nothing. A stream
//! ends with its last piece, when someone stops it, or when it times out. One that ends blank is deleted.

use super::{
    change::{delete_message, wants_deletion},
    check_body_length, find_message, find_undeleted, put_next_version, require_author, require_backend_if_paid,
    require_undeleted, wants_message,
};
use crate::{
    model::{Actor, Appended, Code, Event, Message, MessageId, Piece, Result, StreamState},
    rules::{Command, Draft, Wants, sizes::COMMAND_BYTES},
};
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};

/// A piece is saved as a row of its own, and the whole body is rewritten only now and then: after about one piece for
/// each this many bytes of its length. A piece then costs the same to write however long the text is, and few loose
/// pieces wait to be joined.
const BYTES_PER_LOOSE_PIECE: usize = 256;

/// Adds a piece to a streamed message. An empty piece only keeps the stream from timing out.
#[derive(Serialize, Deserialize)]
pub struct AppendText {
    pub id: MessageId,
    pub piece: Piece,
}

impl Command for AppendText {
    type Output = StreamState;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if self.is_last_piece() {
            wants_stream_end(wants, self.id, actor);
        } else {
            wants_message(wants, self.id, actor);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<StreamState> {
        let message = self.add_piece(actor, draft)?;
        Ok(StreamState::of(&message))
    }

    fn estimated_bytes(&self) -> usize {
        COMMAND_BYTES + self.piece.text.as_ref().map_or(0, String::len)
    }
}

impl AppendText {
    fn is_last_piece(&self) -> bool {
        self.piece.done == Some(true)
    }

    fn add_piece(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let offset = self.piece.offset;
        let text = self.piece.text.as_deref().unwrap_or_default();
        let done = self.is_last_piece();
        let (old, access) = find_message(draft, self.id, actor)?;
        require_author(actor, &old)?;

        // The body holds the piece already if it is a repeat, and also if it is empty.
        let body = old.body.as_deref().unwrap_or_default();
        let is_stored = body.get(offset..).is_some_and(|rest| rest.starts_with(text));
        if old.was_stopped && (text.is_empty() || !is_stored) {
            return Err(Code::StreamStopped.because("someone has stopped this message"));
        }
        // The last piece of a blank stream deletes it, and may be repeated like any other.
        if old.deleted_at.is_some() && done && text.trim().is_empty() {
            return Ok(old);
        }
        require_undeleted(&old)?;

        // A repeat succeeds even if its sender may no longer write, so this refusal waits until that is ruled out.
        let may_write = access.require_may_post().and_then(|()| draft.policy.require_may_send(actor));
        let ends_stream = done && old.is_streaming();
        if is_stored && !ends_stream {
            let is_keep_alive = text.is_empty() && old.is_streaming() && may_write.is_ok();
            return Ok(if is_keep_alive { keep_alive(draft, &old) } else { old });
        }
        may_write?;

        if is_stored {
            // The last piece may be repeated just to say that it was the last.
            require_open_at(&old, offset + text.len())?;
            check_body_length(body.len())?;
            append(draft, &old, "", done)
        } else {
            draft.policy.require_may_stream(actor)?;
            require_open_at(&old, offset)?;
            check_body_length(body.len() + text.len())?;
            append(draft, &old, text, done)
        }
    }
}

/// Refuses unless the message is still streaming, and its body ends exactly at `offset`.
fn require_open_at(message: &Message, offset: usize) -> Result<()> {
    let length = message.body.as_ref().map_or(0, String::len);
    if !message.is_streaming() {
        return Err(Code::OffsetMismatch.because(format!("offset: this message is finished, at {length} bytes")));
    }
    if offset != length {
        return Err(Code::OffsetMismatch.because(format!("offset: the next piece starts at {length}")));
    }
    Ok(())
}

/// Ends a stream with its text so far, and refuses the pieces that its sender goes on to send.
#[derive(Serialize, Deserialize)]
pub struct StopStream(pub MessageId);

impl Command for StopStream {
    type Output = Arc<Message>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_stream_end(wants, self.0, actor);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let (old, access) = find_message(draft, self.0, actor)?;
        if actor.user() != old.sender_id.as_ref() {
            access.require_admin_if_group("stop other people's messages")?;
        }
        require_backend_if_paid(actor, &old)?;
        if !old.is_streaming() {
            return Ok(old);
        }

        let stopped = Message { was_stopped: true, ..Message::clone(&old) };
        end_stream(draft, &stopped)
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
        wants_stream_end(wants, self.id, actor);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, _) = find_undeleted(draft, self.id, actor)?;
        if old.appended_at.is_some_and(|last_piece_at| last_piece_at.has_aged(self.timeout, draft.wall_clock)) {
            end_stream(draft, &old)?;
        }
        Ok(())
    }
}

/// Asks for the message and, if it is blank so that its end would delete it, for what a deletion needs.
fn wants_stream_end(wants: &mut Wants, id: MessageId, actor: &Actor) {
    if let Some(message) = wants_message(wants, id, actor)
        && is_blank(message)
    {
        wants_deletion(wants, message);
    }
}

fn is_blank(message: &Message) -> bool {
    message.attachments.is_empty() && message.body.as_deref().is_some_and(|body| body.trim().is_empty())
}

/// Restarts the stream's timeout. No client can see this change, so it has no event and no new version.
fn keep_alive(draft: &mut Draft, old: &Message) -> Arc<Message> {
    let new = Arc::new(Message { appended_at: Some(draft.wall_clock), ..old.clone() });
    draft.state.messages.insert(new.id, Some(new.clone()));
    draft.changes.message_extras.insert(new.id);
    new
}

fn end_stream(draft: &mut Draft, old: &Message) -> Result<Arc<Message>> {
    append(draft, old, "", true)
}

/// Adds `text` to the body, and ends the stream if `done`. The caller has checked that this is allowed.
fn append(draft: &mut Draft, old: &Message, text: &str, done: bool) -> Result<Arc<Message>> {
    if done && is_blank(old) && text.trim().is_empty() {
        return delete_message(draft, old);
    }

    let conversation = old.conversation_id;
    let now = draft.next_time();
    draft.touch(conversation, now)?;
    let mut new = Message { appended_at: (!done).then_some(draft.wall_clock), ..old.clone() };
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

    // Each piece raises the version by one, so the version tells when the next rewrite is due.
    let pieces_per_rewrite = (offset / BYTES_PER_LOOSE_PIECE).next_power_of_two();
    if done || (version as usize).is_multiple_of(pieces_per_rewrite) {
        draft.changes.messages.insert(old.id);
    } else {
        draft.changes.grown.entry(old.id).or_insert(offset);
        draft.changes.message_extras.insert(old.id);
    }
    Ok(put_next_version(draft, new))
}
