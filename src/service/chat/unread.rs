use crate::{
    model::{
        Code, ConversationId, Cursor, Error, Micros, ReadState, Result, Seq, Timestamp, Unread,
        state::{EarlierCount, Marker},
    },
    rules::{MarkRead, MarkUnread, WriteCommand},
    service::node::Caller,
};

pub async fn counts(caller: &Caller) -> Result<(Unread, Cursor)> {
    let user = caller.actor.require_user()?;
    let (cursor, badges) = caller.reader().await?.unread_badges(caller.tenant.key, user, None).await?;
    Ok((badges.into_iter().collect(), cursor))
}

/// Queues the read at once, so a socket's frames keep their order. Also gives the new `lastReadAt`.
pub fn mark_read(
    caller: &Caller,
    conversation: ConversationId,
    seq: Option<Seq>,
) -> impl Future<Output = Result<(ReadState, Timestamp)>> + use<> {
    let read = caller.run(MarkRead { conversation, seq, earlier: None });
    let caller = caller.clone();
    async move {
        let again = |earlier| MarkRead { conversation, seq, earlier };
        let read_at = match read.await? {
            Some(read_at) => read_at,
            None => Box::pin(move_far(&caller, conversation, seq.unwrap_or_default(), again)).await?,
        };
        Ok((read_state(&caller, conversation).await?, read_at.into()))
    }
}

pub async fn mark_unread(caller: &Caller, conversation: ConversationId, seq: Seq) -> Result<ReadState> {
    let command = |earlier| MarkUnread { conversation, seq, earlier };
    if caller.run(command(None)).await?.is_none() {
        move_far(caller, conversation, seq.plus(-1), command).await?;
    }
    read_state(caller, conversation).await
}

/// Counts outside the writer, which then only adds what has happened since.
async fn move_far<C: WriteCommand<Output = Option<Micros>>>(
    caller: &Caller,
    conversation: ConversationId,
    seq: Seq,
    command: impl FnOnce(Option<EarlierCount>) -> C,
) -> Result<Micros> {
    let marker = Marker { conversation, user: caller.actor.require_user()?.clone(), seq };
    let earlier = caller.snapshot().await?.count_above(caller.tenant.key, marker).await?;
    caller.run(command(Some(earlier))).await?.ok_or_else(|| Error::internal("a marker was not counted"))
}

/// The state after this node's last write. The hub has it for a connected user.
async fn read_state(caller: &Caller, conversation: ConversationId) -> Result<ReadState> {
    let tenant = &caller.tenant;
    let user = caller.actor.require_user()?;
    if let Some(state) = tenant.fanout.read_state(user, conversation, tenant.writer.written()) {
        return Ok(state);
    }
    let (_, badges) =
        Box::pin(async { caller.patient().reader().await?.unread_badges(tenant.key, user, Some(conversation)).await })
            .await?;
    let own = badges.iter().find(|badge| badge.conversation_id == conversation);
    let standing = own.ok_or_else(|| Code::NotMember.no_conversation())?.standing;
    Ok(ReadState::new(standing, Unread::from_iter(badges).total))
}
