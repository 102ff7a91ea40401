//! Reads a user's unread counts, and moves their read marker, which says up to which message they have read a
//! conversation.
//!
//! Moving a marker means counting the messages that it passes. If those are too many for the writer, the command
//! returns `None`. They are then counted here, on a reading connection, and the command is sent again with that count.

use crate::{
    model::{
        Code, ConversationId, Cursor, Error, Micros, ReadState, Result, Seq, Timestamp, Unread,
        state::{EarlierCount, Marker},
    },
    rules::{MarkRead, MarkUnread, WriteCommand},
    service::node::Caller,
};

/// Returns the caller's unread counts, and the place in the event log at which they hold.
pub async fn counts(caller: &Caller) -> Result<(Unread, Cursor)> {
    let user = caller.actor.require_user()?;
    let (cursor, badges) = caller.reader().await?.unread_badges(caller.tenant.key, user, None).await?;
    Ok((badges.into_iter().collect(), cursor))
}

/// Marks the conversation as read up to `seq`, or to its end. The command is queued at once, so that a socket's frames
/// keep their order. The future gives the new state and the new `lastReadAt`.
pub fn mark_read(
    caller: &Caller,
    conversation: ConversationId,
    seq: Option<Seq>,
) -> impl Future<Output = Result<(ReadState, Timestamp)>> + use<> {
    let first_try = caller.run(MarkRead { conversation, seq, earlier: None });
    let caller = caller.clone();
    async move {
        let command = |earlier| MarkRead { conversation, seq, earlier };
        let read_at = match first_try.await? {
            Some(read_at) => read_at,
            None => Box::pin(retry_with_count(&caller, conversation, seq.unwrap_or_default(), command)).await?,
        };
        let state = read_state(&caller, conversation).await?;
        Ok((state, read_at.into()))
    }
}

/// Marks the message `seq` and all after it as unread.
pub async fn mark_unread(caller: &Caller, conversation: ConversationId, seq: Seq) -> Result<ReadState> {
    let command = |earlier| MarkUnread { conversation, seq, earlier };
    let first_try = caller.run(command(None)).await?;
    if first_try.is_none() {
        retry_with_count(caller, conversation, seq.plus(-1), command).await?;
    }
    read_state(caller, conversation).await
}

/// Counts the messages after `seq` outside the writer, and runs the command with that count. The writer then only adds
/// what has happened since.
async fn retry_with_count<C: WriteCommand<Output = Option<Micros>>>(
    caller: &Caller,
    conversation: ConversationId,
    seq: Seq,
    command: impl FnOnce(Option<EarlierCount>) -> C,
) -> Result<Micros> {
    let marker = Marker { conversation, user: caller.actor.require_user()?.clone(), seq };
    let earlier = caller.snapshot().await?.count_above(caller.tenant.key, marker).await?;
    let moved_at = caller.run(command(Some(earlier))).await?;
    moved_at.ok_or_else(|| Error::internal("a marker was not counted"))
}

/// Returns the caller's read state as of this node's last write. The fan-out has it in memory for a connected user, and
/// for any other it is read from the database.
async fn read_state(caller: &Caller, conversation: ConversationId) -> Result<ReadState> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    if let Some(state) = tenant.fanout.read_state(user, conversation, tenant.writer.written()) {
        return Ok(state);
    }

    // The query is boxed, so that the usual path above does not carry its large future.
    let query = Box::pin(async {
        let mut db = caller.ignoring_timeouts().reader().await?;
        db.unread_badges(tenant.key, user, Some(conversation)).await
    });
    let (_, badges) = query.await?;
    let own = badges.iter().find(|badge| badge.conversation_id == conversation);
    let standing = own.ok_or_else(|| Code::NotMember.no_conversation())?.standing;
    Ok(ReadState::new(standing, Unread::from_iter(badges).total))
}
