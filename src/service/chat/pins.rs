//! Pins and unpins messages in a conversation, and lists the pinned ones.

use super::{Page, Paging};
use crate::{
    model::{ConversationId, Message, MessageId, Result, Seq, limits},
    rules::SetPin,
    service::node::{Caller, item_bytes},
};
use std::cmp::Reverse;

pub async fn set(caller: &Caller, message: MessageId, is_pinned: bool) -> Result<()> {
    caller.run(SetPin { message, is_pinned }).await
}

/// Lists the pinned messages, the last pinned first. A conversation has few, so all are read and then paged here.
pub async fn list(caller: &Caller, conversation: ConversationId, paging: Paging) -> Result<Page<Message>> {
    let pager = paging.open::<(i64, Seq)>("pins", limits::PINS, limits::PINS)?;
    let key = |message: &Message| (message.pinned_at.unwrap_or_default().0, message.seq);
    let mut db = caller.list_snapshot(limits::PINS as usize * item_bytes::MESSAGE).await?;
    caller.require_readable(&mut db, conversation).await?;

    let mut pinned = db.pinned_messages(conversation).await?;
    pinned.retain(|message| pager.after.is_none_or(|after| key(message) < after));
    pinned.sort_unstable_by_key(|message| Reverse(key(message)));
    caller.fill_my_reactions(&mut db, &mut pinned).await?;
    pager.page(db.cursor, pinned, key)
}
