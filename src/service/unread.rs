use super::Caller;
use crate::{
    model::*,
    rules::{MarkRead, MarkUnread},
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
    let (read, caller) = (caller.run(MarkRead { conversation, seq }), caller.clone());
    async move {
        let read_at = read.await?;
        Ok((read_state(&caller, conversation).await?, read_at))
    }
}

pub async fn mark_unread(caller: &Caller, conversation: ConversationId, seq: Seq) -> Result<ReadState> {
    caller.run(MarkUnread { conversation, seq }).await?;
    read_state(caller, conversation).await
}

/// The state after this node's last write. The hub has it for a connected user.
async fn read_state(caller: &Caller, conversation: ConversationId) -> Result<ReadState> {
    let (tenant, user) = (&caller.tenant, caller.actor.require_user()?);
    if let Some(state) = tenant.hub.read_state(user, conversation, tenant.writer.written()) {
        return Ok(state);
    }
    let (_, badges) =
        Box::pin(async { caller.reader().await?.unread_badges(tenant.key, user, Some(conversation)).await }).await?;
    let own = badges.iter().find(|badge| badge.conversation_id == conversation);
    let standing = own.ok_or_else(|| Code::NotMember.no_conversation())?.standing;
    Ok(ReadState::new(standing, Unread::from_iter(badges).total))
}
