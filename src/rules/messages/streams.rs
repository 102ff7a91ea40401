use super::{check_length, find_live, put, require_author, wants_message};
use crate::{
    model::*,
    rules::{Command, Draft, Wants},
};
use std::sync::Arc;

pub struct AppendText {
    pub id: MessageId,
    pub piece: Piece,
}

impl Command for AppendText {
    type Output = Arc<Message>;

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_message(wants, self.id, actor);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<Arc<Message>> {
        let (old, access) = find_live(draft, self.id, actor)?;
        require_author(actor, &old)?;
        let (offset, text, done) =
            (self.piece.offset, self.piece.text.as_deref().unwrap_or_default(), self.piece.done == Some(true));
        let body = old.body.as_deref().unwrap_or_default();
        let is_stored = body.get(offset..).is_some_and(|rest| rest.starts_with(text));
        if is_stored && !(done && old.is_streaming()) {
            return Ok(old);
        }
        access.require_writable()?;
        draft.settings.require_may_send(actor)?;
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

    fn weight(&self) -> usize {
        1024 + self.piece.text.as_ref().map_or(0, String::len)
    }
}

/// Ends a stream that has had no piece since `quiet_since`.
pub struct FinishStream {
    pub id: MessageId,
    pub quiet_since: Timestamp,
}

impl Command for FinishStream {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_message(wants, self.id, actor);
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, _) = find_live(draft, self.id, actor)?;
        if old.appended_at.is_some_and(|last| last < self.quiet_since) {
            append(draft, &old, "", true)?;
        }
        Ok(())
    }
}

fn append(draft: &mut Draft, old: &Message, text: &str, done: bool) -> Result<Arc<Message>> {
    let (conversation, now) = (old.conversation_id, draft.tick());
    draft.touch(conversation, now)?;
    let mut new = Message { appended_at: (!done).then_some(now), ..old.clone() };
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
    draft.changes.messages.insert(old.id);
    Ok(put(draft, new))
}
