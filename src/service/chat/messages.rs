use super::{Page, Paging, message_check::Check};
use crate::{
    model::{Actor, AuditAction, Code, ConversationId, Error, Message, MessageId, MessagePatch, Result, Seq},
    rules::{DeleteMessage, EditMessage},
    service::node::{Caller, item_bytes},
    store::{Db, Range},
};
use std::sync::Arc;

/// Where a first page of history lies.
#[derive(Clone, Copy)]
pub enum Anchor {
    Before(Seq),
    After(Seq),
    Around(Seq),
}

pub async fn edit(caller: &Caller, id: MessageId, patch: MessagePatch) -> Result<Message> {
    let mut command = EditMessage { id, patch };
    if command.patch.has_content()
        && let Some(check) = Check::begin(caller).await?
    {
        let edited = caller.rehearse(&command).await?;
        command.patch.body = check.message(&edited, true).await?.or(command.patch.body);
    }
    as_own(caller, caller.run(command).await?).await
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
    let mut message = find(caller, &mut db, id).await?;
    caller.fill_my_reactions(&mut db, [&mut message]).await?;
    Ok(message)
}

/// Oldest first, without deleted ones.
pub async fn replies(caller: &Caller, parent: MessageId, paging: Paging) -> Result<Page<Message>> {
    let pager = paging.open("replies", 50, 200)?;
    let mut db = caller.list_snapshot(pager.wanted() * item_bytes::MESSAGE).await?;
    find(caller, &mut db, parent).await?;
    let mut replies = db.replies(parent, pager.after.unwrap_or_default(), pager.wanted()).await?;
    caller.fill_my_reactions(&mut db, &mut replies).await?;
    pager.page(db.cursor, replies, |last| last.seq)
}

pub(in crate::service) async fn find(caller: &Caller, db: &mut Db, id: MessageId) -> Result<Message> {
    let message = db.messages(&[id]).await?.pop().ok_or_else(|| Code::NotFound.no_message())?;
    caller.require_access(db, message.conversation_id).await.map_err(Error::about_message)?;
    Ok(message)
}

/// A message that a command returned, with the caller's reactions.
pub(super) async fn as_own(caller: &Caller, message: Arc<Message>) -> Result<Message> {
    let mut message = Arc::unwrap_or_clone(message);
    if !message.reactions.is_empty() {
        caller.fill_my_reactions(&mut caller.patient().reader().await?, [&mut message]).await?;
    }
    Ok(message)
}

/// A page token wins over the anchor, so a client can add it to the query it began with.
pub async fn history(
    caller: &Caller,
    conversation: ConversationId,
    anchor: Option<Anchor>,
    paging: Paging,
) -> Result<Page<Message>> {
    let pager = paging.open("history", 50, 200)?;
    let mut db = caller.list_snapshot(pager.wanted() * item_bytes::MESSAGE).await?;
    caller.require_access(&mut db, conversation).await?;
    let range = pager.after.unwrap_or(match anchor {
        None => Range::Before(Seq::MAX),
        Some(Anchor::Before(seq)) => Range::Before(seq),
        Some(Anchor::After(seq)) => Range::After(seq),
        Some(Anchor::Around(seq)) => {
            let limit = pager.limit as i64;
            Range::Before(seq.plus(limit / 2).max(Seq(limit)).plus(1))
        }
    });
    let mut messages = db.history(conversation, range, pager.wanted()).await?;
    caller.fill_my_reactions(&mut db, &mut messages).await?;
    let next = |last: &Message| match range {
        Range::Before(_) => Range::Before(last.seq),
        Range::After(_) => Range::After(last.seq),
    };
    pager.page(db.cursor, messages, next)
}
