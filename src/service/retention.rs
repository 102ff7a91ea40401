//! Deletes the messages that are older than their tenant's retention period, as their senders could.

use super::{Node, erasure::delete_all, tenant::Tenant, traces::STEP};
use crate::{
    model::*,
    store::{Range, Stretch},
};
use std::time::{Duration, Instant};

const CONVERSATIONS_AT_ONCE: usize = 1000;
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// Any number of nodes may do this at once.
pub(super) async fn sweep(node: &Node) -> Result<()> {
    let tenants = node.store.watcher().await?.tenants_with_retention().await?;
    for (id, seconds) in tenants {
        let (tenant, period) = (node.tenant(&id).await?, Duration::from_secs(seconds as u64));
        if tenant.swept_at.lock().is_none_or(|last| last.elapsed() >= LONGEST_PAUSE.min(period / 10)) {
            sweep_tenant(&tenant, Timestamp::now().minus(period), seconds).await?;
            *tenant.swept_at.lock() = Some(Instant::now());
        }
    }
    Ok(())
}

async fn sweep_tenant(tenant: &Tenant, before: Timestamp, seconds: i64) -> Result<()> {
    let mut after = (Timestamp(i64::MIN), ConversationId(uuid::Uuid::nil()));
    loop {
        let page = tenant.store.reader().await?.unswept(tenant.key, after, before, CONVERSATIONS_AT_ONCE).await?;
        for &(created_at, mut rest) in &page {
            after = (created_at, rest.conversation);
            while rest.after < rest.until {
                // A period that was set by mistake stops doing harm as soon as it is changed.
                if tenant.policy().settings.retention_seconds != Some(seconds) {
                    return Ok(());
                }
                rest = sweep_some(tenant, rest, before).await?;
            }
        }
        if page.len() < CONVERSATIONS_AT_ONCE {
            return Ok(());
        }
    }
}

/// Gives what is left to do.
async fn sweep_some(tenant: &Tenant, rest: Stretch, before: Timestamp) -> Result<Stretch> {
    let mut messages = tenant.store.reader().await?.history(rest.conversation, Range::After(rest.after), STEP).await?;
    messages.truncate(messages.iter().take_while(|message| message.created_at < before).count());
    delete_all(tenant, &messages).await?;
    let swept = messages.last().map_or(rest.after, |last| last.seq);
    tenant.store.writer().await?.mark_swept(rest.conversation, swept).await?;
    Ok(Stretch { after: if messages.len() == STEP { swept } else { rest.until }, ..rest })
}
