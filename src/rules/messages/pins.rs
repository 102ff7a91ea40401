use super::{STORED_MESSAGE_ROWS, find_live, put, wants_message};
use crate::{
    model::{Actor, Error, Event, Message, MessageChange, MessageId, Result, Weight, limits},
    rules::{Command, Draft, Wants},
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct SetPin {
    pub message: MessageId,
    pub is_pinned: bool,
}

impl Command for SetPin {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        wants_message(wants, self.message, actor).into_iter().for_each(|message| wants.pins(message.conversation_id));
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, access) = find_live(draft, self.message, actor)?;
        access.require_manager("pin messages")?;
        access.require_writable()?;
        if old.pinned_at.is_some() == self.is_pinned {
            return Ok(());
        }
        if self.is_pinned {
            check_pins(draft.state.pins.get(&old.conversation_id).map_or(0, |pins| *pins) + 1)?;
        }
        let now = draft.tick();
        draft.touch(old.conversation_id, now)?;
        count_pin(draft, &old, if self.is_pinned { 1 } else { -1 });
        draft.log(Event::MessageUpdated(MessageChange::new(Weight::of(&old), &old)));
        draft.changes.message_extras.insert(old.id);
        put(draft, Message { pinned_at: self.is_pinned.then_some(now), ..Message::clone(&old) });
        Ok(())
    }

    fn rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}

pub fn check_pins(count: i64) -> Result<()> {
    if count > limits::PINS {
        return Err(Error::invalid("pins", format_args!("a conversation holds at most {}", limits::PINS)));
    }
    Ok(())
}

pub(super) fn count_pin(draft: &mut Draft, message: &Message, change: i64) {
    draft.state.pins.entry(message.conversation_id).and_modify(|pins| *pins += change);
    draft.changes.pins.insert(message.id);
}
