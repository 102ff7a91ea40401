//! Deletes the messages that are older than their tenant's retention period, as their senders could.

use crate::{
    model::{Code, ConversationId, MessageId, Result, Timestamp},
    service::{
        admin::erasure::delete_all,
        node::{Node, Tenant},
    },
    store::{Dated, Unswept, unless_damaged},
};
use std::time::{Duration, Instant};

const CONVERSATIONS_AT_ONCE: usize = 1000;
const MESSAGES_AT_ONCE: usize = 256;
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// Any number of nodes may do this at once.
pub(super) async fn sweep(node: &Node) -> Result<()> {
    let tenants = node.store.watcher().await?.tenants_with_retention().await?;
    for (id, seconds) in tenants {
        let tenant = node.tenant(&id).await?;
        let period = Duration::from_secs(seconds as u64);
        if tenant.swept_at.lock().is_none_or(|last| last.elapsed() >= LONGEST_PAUSE.min(period / 10)) {
            sweep_tenant(&tenant, Timestamp::now().minus(period), seconds).await?;
            *tenant.swept_at.lock() = Some(Instant::now());
        }
    }
    Ok(())
}

async fn sweep_tenant(tenant: &Tenant, before: Timestamp, seconds: i64) -> Result<()> {
    while tenant.store.writer().await?.drop_old_evidence(tenant.key, before, MESSAGES_AT_ONCE).await?
        == MESSAGES_AT_ONCE
    {}
    let mut after = (Timestamp(i64::MIN), ConversationId(uuid::Uuid::nil()));
    loop {
        let page = tenant.reader().await?.unswept(tenant.key, after, CONVERSATIONS_AT_ONCE).await?;
        for unswept in &page {
            after = (unswept.created_at, unswept.conversation);
            sweep_conversation(tenant, unswept, before, seconds).await?;
        }
        if page.len() < CONVERSATIONS_AT_ONCE {
            return Ok(());
        }
    }
}

/// Goes up to the first message that is too young, or through all imported ones if an old one may follow it.
async fn sweep_conversation(tenant: &Tenant, unswept: &Unswept, before: Timestamp, seconds: i64) -> Result<()> {
    let Unswept { conversation, strays_from, first: Some(ref first), .. } = *unswept else { return Ok(()) };
    let seeks_strays = first.is_imported && strays_from < before;
    let is_in_reach = |message: &Dated| {
        message.sent_at < before || message.sent_at.is_misdated() || (seeks_strays && message.is_imported)
    };
    let mut next = is_in_reach(first).then_some(first.seq);
    let mut youngest = None;
    let mut oldest_stray = Timestamp::MAX;
    let mut is_complete = true;
    while let Some(from) = next {
        // A period that was set by mistake stops doing harm as soon as it is changed.
        if tenant.policy().terms.retention_seconds != Some(seconds) {
            return Ok(());
        }
        let mut page = tenant.reader().await?.dated_messages(conversation, from, MESSAGES_AT_ONCE).await?;
        page.truncate(page.iter().take_while(|message| is_in_reach(message)).count());
        next = page.get(MESSAGES_AT_ONCE - 1).map(|last| last.seq.plus(1));
        // A misdated message is at least as old as the next one.
        let mut following = Timestamp::MAX;
        for message in page.iter_mut().rev() {
            if message.sent_at.is_misdated() {
                message.sent_at = message.sent_at.min(following);
            }
            following = message.sent_at;
        }
        let mut due = Vec::new();
        let mut swept = None;
        for Dated { id, seq, sent_at, is_deleted, .. } in page {
            if sent_at < before {
                due.extend((!is_deleted).then_some(id));
                swept = if youngest.is_none() { Some(seq) } else { swept };
            } else if Some(sent_at) < youngest {
                oldest_stray = oldest_stray.min(sent_at);
            } else {
                youngest = Some(sent_at);
            }
        }
        // A skipped message may only lack its key, so the mark stays before it and the next sweep tries again.
        is_complete &= delete_intact(tenant, &due).await?;
        if let Some(seq) = swept.filter(|_| is_complete) {
            tenant.store.writer().await?.mark_swept(conversation, seq).await?;
        }
    }
    if seeks_strays && is_complete {
        tenant.store.writer().await?.mark_strays(conversation, oldest_stray).await?;
    }
    Ok(())
}

/// Gives false if it had to skip a damaged message.
async fn delete_intact(tenant: &Tenant, messages: &[MessageId]) -> Result<bool> {
    match delete_all(tenant, messages).await {
        Err(error) if error.code == Code::Internal => {}
        outcome => return outcome.map(|()| true),
    }
    let mut is_complete = true;
    for &id in messages {
        is_complete &= unless_damaged("message", id, delete_all(tenant, &[id]).await)?.is_some();
    }
    Ok(is_complete)
}
