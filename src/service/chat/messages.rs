//! Reads, edits and deletes the messages that have been sent, and pages through a conversation's history and a
//! message's replies. A message's `seq` is its number within its conversation.

use super::{Page, Paging, message_check::Checker};
use crate::{
    model::{Actor, AuditAction, Code, ConversationId, Error, Message, MessageId, MessagePatch, Result, Seq},
    rules::{DeleteMessage, EditMessage},
    service::node::{Caller, item_bytes},
    store::{Db, HistoryRange, ReadsAs},
};
use std::sync::Arc;

/// Where the first page of a history lies. Pages run from newer to older messages, except with `After`.
#[derive(Clone, Copy)]
pub enum Anchor {
    Before(Seq),
    After(Seq),
    Around(Seq),
}

/// Edits a message. If the tenant has a message check, new content passes it first.
pub async fn edit(caller: &Caller, id: MessageId, patch: MessagePatch) -> Result<Message> {
    let mut command = EditMessage { id, patch };
    if command.patch.has_content()
        && let Some(checker) = Checker::begin(caller).await?
    {
        let edited = caller.dry_run(&command).await?;
        if let Some(rewritten) = checker.check_message(&edited, true).await? {
            command.patch.body = Some(rewritten);
        }
    }

    let message = caller.run(command).await?;
    with_my_reactions(caller, message).await
}

pub async fn delete(caller: &Caller, id: MessageId) -> Result<()> {
    caller.run(DeleteMessage(id)).await?;
    if caller.actor == Actor::Backend || caller.operator.is_some() {
        caller.audit(AuditAction::MessageDeleted, id, "").await?;
    }
    Ok(())
}

pub async fn get(caller: &Caller, id: MessageId) -> Result<Message> {
    let mut db = caller.snapshot().await?;
    let (mut message, _) = find(caller, &mut db, id).await?;
    caller.fill_my_reactions(&mut db, [&mut message]).await?;
    Ok(message)
}

/// Lists the replies to `parent`, the oldest first and without deleted ones.
pub async fn replies(caller: &Caller, parent: MessageId, paging: Paging) -> Result<Page<Message>> {
    let pager = paging.open("replies", 50, 200)?;
    let mut db = caller.list_snapshot(pager.rows_to_read() * item_bytes::MESSAGE).await?;
    // This checks that the caller may read the parent.
    find(caller, &mut db, parent).await?;
    let mut replies = db.replies(parent, pager.after.unwrap_or_default(), pager.rows_to_read()).await?;
    caller.fill_my_reactions(&mut db, &mut replies).await?;
    pager.page(db.cursor, replies, |last| last.seq)
}

/// Reads a message, and fails unless the caller may read its conversation. It also returns by which right they do.
pub(in crate::service) async fn find(caller: &Caller, db: &mut Db, id: MessageId) -> Result<(Message, ReadsAs)> {
    let message = db.messages(&[id]).await?.pop().ok_or_else(|| Code::NotFound.no_message())?;
    let reads_as = caller.require_readable(db, message.conversation_id).await.map_err(Error::about_message)?;
    Ok((message, reads_as))
}

/// Adds the caller's own reactions to a message that a command returned. That message is shared with everyone who gets
/// its event, so it names no one's.
pub(super) async fn with_my_reactions(caller: &Caller, message: Arc<Message>) -> Result<Message> {
    let mut message = Arc::unwrap_or_clone(message);
    if !message.reactions.is_empty() {
        let mut db = caller.ignoring_timeouts().reader().await?;
        caller.fill_my_reactions(&mut db, [&mut message]).await?;
    }
    Ok(message)
}

/// Reads a page of a conversation's messages, by default the newest. A page token wins over the anchor, so a client can
/// add it to the query that it began with.
pub async fn history(
    caller: &Caller,
    conversation: ConversationId,
    anchor: Option<Anchor>,
    paging: Paging,
) -> Result<Page<Message>> {
    let pager = paging.open("history", 50, 200)?;
    let mut db = caller.list_snapshot(pager.rows_to_read() * item_bytes::MESSAGE).await?;
    caller.require_readable(&mut db, conversation).await?;

    let range = pager.after.unwrap_or(first_range(anchor, pager.limit as i64));
    let mut messages = db.history(conversation, range, pager.rows_to_read()).await?;
    caller.fill_my_reactions(&mut db, &mut messages).await?;

    let next_range = |last: &Message| match range {
        HistoryRange::Before(_) => HistoryRange::Before(last.seq),
        HistoryRange::After(_) => HistoryRange::After(last.seq),
    };
    pager.page(db.cursor, messages, next_range)
}

fn first_range(anchor: Option<Anchor>, limit: i64) -> HistoryRange {
    match anchor {
        None => HistoryRange::Before(Seq::MAX),
        Some(Anchor::Before(seq)) => HistoryRange::Before(seq),
        Some(Anchor::After(seq)) => HistoryRange::After(seq),
        Some(Anchor::Around(seq)) => {
            // The anchor lies in the middle, unless it is so near the start that the page would not be full.
            let newest = seq.plus(limit / 2).max(Seq(limit));
            HistoryRange::Before(newest.plus(1))
        }
    }
}
