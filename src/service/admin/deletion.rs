//! Deletes a conversation for everyone, in two stages. Dissolving takes its members out, so that their lists and unread
//! counts follow, and hides it. Purging then removes its rows in short steps. A timer finishes whatever the request
//! leaves undone.

use crate::{
    model::{Actor, AuditAction, ConversationId, Error, Result, Timestamp, unless_deleted},
    rules::DeleteConversation,
    service::node::{BULK_ROWS, Caller, Tenant},
    store::{PurgeProgress, Store},
};
use std::time::{Duration, Instant};

/// The request purges for this long, and leaves the rest to the timer.
const PURGE_TIME: Duration = Duration::from_secs(1);

pub async fn delete(caller: &Caller, id: ConversationId) -> Result<()> {
    caller.actor.require_backend_itself("delete a conversation")?;
    caller.reader().await?.require_access(caller.tenant.key, id, None).await?;
    caller.audit(AuditAction::ConversationDeleted, id, "").await?;

    // The deletion is stored before its first step, so it ends even if the caller hangs up or the node dies.
    caller.writer().await?.begin_deletion(caller.tenant.key, id).await?;
    dissolve(&caller.tenant, id).await?;

    let began = Instant::now();
    let mut progress = PurgeProgress::default();
    while began.elapsed() < PURGE_TIME {
        // The conversation is gone for everyone by now, so a failure to purge it is left to the timer as well.
        let Ok(is_done) = purge_step(&caller.tenant.store, id, &mut progress).await else { break };
        if is_done {
            break;
        }
    }
    Ok(())
}

/// Takes all members out, which leaves the conversation ready to be purged, and then drops the record of the deletion
/// under way.
pub(in crate::service) async fn dissolve(tenant: &Tenant, conversation: ConversationId) -> Result<()> {
    unless_deleted(remove_members(tenant, conversation).await)?;
    tenant.store.writer().await?.end_deletion(conversation).await
}

async fn remove_members(tenant: &Tenant, conversation: ConversationId) -> Result<()> {
    const BEGINNING: Timestamp = Timestamp(i64::MIN);
    let mut joined_after = BEGINNING;
    let mut previous_was_empty = false;
    loop {
        let page = tenant.reader().await?.member_page(conversation, joined_after, BULK_ROWS).await?;
        // Going on from here spares the next query the deleted rows, which Postgres keeps while a snapshot needs them.
        joined_after = page.last().map_or(BEGINNING, |member| member.joined_at);
        let members: Vec<_> = page.into_iter().map(|member| member.user.id).collect();
        let is_empty = members.is_empty();
        let is_dissolved = tenant.run(Actor::Backend, DeleteConversation { conversation, members }).await?;
        if is_dissolved {
            return Ok(());
        }

        // Someone may have joined behind one empty page. After two, the loop would never end.
        if is_empty && previous_was_empty {
            return Err(Error::internal(format_args!("conversation {conversation} counts members that have no row")));
        }
        previous_was_empty = is_empty;
    }
}

/// Removes some of a dissolved conversation's rows, and then pauses for other writers. Returns true once none are left.
pub(in crate::service) async fn purge_step(
    store: &Store,
    id: ConversationId,
    progress: &mut PurgeProgress,
) -> Result<bool> {
    let mut db = store.writer().await?;
    let began = Instant::now();
    let is_done = db.purge(id, progress).await?;
    drop(db);
    store.pause_after_bulk_step(began).await;
    Ok(is_done)
}
