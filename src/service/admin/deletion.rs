//! Deleting a conversation. Its members go first, so that their lists and badges follow, and then its rows.

use crate::{
    model::{Actor, AuditAction, ConversationId, Error, Result, Timestamp, unless_deleted},
    rules::Dissolve,
    service::node::{Caller, STEP, Tenant},
    store::Store,
};
use std::time::{Duration, Instant};

/// What is left after this is the timer's.
const PATIENCE: Duration = Duration::from_secs(1);

/// The deletion is stored before its first step, so it ends even if the caller hangs up or the node dies.
pub async fn delete(caller: &Caller, id: ConversationId) -> Result<()> {
    caller.actor.require_backend_itself("delete a conversation")?;
    caller.reader().await?.require_access(caller.tenant.key, id, None).await?;
    caller.audit(AuditAction::ConversationDeleted, id, "").await?;
    caller.writer().await?.begin_deletion(caller.tenant.key, id).await?;
    dissolve(&caller.tenant, id).await?;
    // The conversation is gone for everyone by now, so a failure to purge it is left to the timer as well.
    let began = Instant::now();
    while began.elapsed() < PATIENCE && matches!(purge_step(&caller.tenant.store, id).await, Ok(false)) {}
    Ok(())
}

pub(in crate::service) async fn dissolve(tenant: &Tenant, conversation: ConversationId) -> Result<()> {
    unless_deleted(remove_members(tenant, conversation).await)?;
    tenant.store.writer().await?.end_deletion(conversation).await
}

async fn remove_members(tenant: &Tenant, conversation: ConversationId) -> Result<()> {
    let mut found_no_one = false;
    loop {
        let page = tenant.reader().await?.member_page(conversation, Timestamp(i64::MIN), STEP).await?;
        let members: Vec<_> = page.into_iter().map(|member| member.user.id).collect();
        let is_empty = members.is_empty();
        if tenant.run(Actor::Backend, Dissolve { conversation, members }).await? {
            return Ok(());
        }
        // Someone may have joined behind one empty page. After two, the loop would never end.
        if is_empty && found_no_one {
            return Err(Error::internal(format_args!("conversation {conversation} counts members that have no row")));
        }
        found_no_one = is_empty;
    }
}

pub(in crate::service) async fn purge_step(store: &Store, id: ConversationId) -> Result<bool> {
    let mut db = store.writer().await?;
    let began = Instant::now();
    let is_done = db.purge(id).await?;
    drop(db);
    store.rest_after(began).await;
    Ok(is_done)
}
