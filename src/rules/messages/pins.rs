//! The command that pins a message for all members of its conversation, or unpins it. A conversation may hold only so
//! many pins, so the writer keeps their count.

use super::{find_undeleted, put_next_version, wants_message};
use crate::{
    model::{Actor, Error, Event, Message, MessageChange, MessageId, Result, UnreadEffect, limits},
    rules::{Command, Draft, Wants, sizes::STORED_MESSAGE_ROWS},
};
use serde::{Deserialize, Serialize};

/// Sets whether a message is pinned. Setting what is set already changes nothing.
#[derive(Serialize, Deserialize)]
pub struct SetPin {
    pub message: MessageId,
    pub is_pinned: bool,
}

impl Command for SetPin {
    type Output = ();

    fn wants(&self, actor: &Actor, wants: &mut Wants) {
        if let Some(message) = wants_message(wants, self.message, actor) {
            wants.pin_count(message.conversation_id);
        }
    }

    fn apply(&self, actor: &Actor, draft: &mut Draft) -> Result<()> {
        let (old, access) = find_undeleted(draft, self.message, actor)?;
        access.require_admin_if_group("pin messages")?;
        access.require_writable()?;
        if old.pinned_at.is_some() == self.is_pinned {
            return Ok(());
        }
        if self.is_pinned {
            let pins = draft.state.pins.get(&old.conversation_id).copied().unwrap_or(0);
            check_pins(pins + 1)?;
        }

        let now = draft.next_time();
        draft.touch(old.conversation_id, now)?;
        update_pin_count(draft, &old, if self.is_pinned { 1 } else { -1 });
        // A pin changes no unread count, so the event has the same effect before and after.
        draft.log(Event::MessageUpdated(MessageChange::new(UnreadEffect::of(&old), &old)));
        draft.changes.message_extras.insert(old.id);
        put_next_version(draft, Message { pinned_at: self.is_pinned.then_some(now), ..Message::clone(&old) });
        Ok(())
    }

    fn extra_rows(&self) -> usize {
        STORED_MESSAGE_ROWS
    }
}

/// Refuses if `count` pins are more than a conversation may hold.
pub fn check_pins(count: i64) -> Result<()> {
    if count > limits::PINS {
        return Err(Error::invalid("pins", format_args!("a conversation holds at most {}", limits::PINS)));
    }
    Ok(())
}

/// Adds `delta` to the pin count of the message's conversation, and marks the message's pin to be saved.
pub(super) fn update_pin_count(draft: &mut Draft, message: &Message, delta: i64) {
    draft.state.pins.entry(message.conversation_id).and_modify(|pins| *pins += delta);
    draft.changes.pins.insert(message.id);
}
