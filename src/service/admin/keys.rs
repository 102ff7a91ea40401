//! Moving all that is sealed to the first key, while nodes serve.

use super::tenants;
use crate::{
    model::{MessageId, Result, TenantKey, distinct},
    store::{Outdated, Pages, Store},
    transfer::Progress,
};
use std::time::Duration;

const LOOKED_AT_ONCE: usize = 2000;
const RESEALED_AT_ONCE: usize = 64;
/// Bounds how long a tenant's writes wait.
const BYTES_AT_ONCE: usize = 256 * 1024;
/// Long enough for every running node to have listed its sealing key again.
const OBJECTION_TIME: Duration = Duration::from_millis(2500);

/// Gives how many messages were resealed. Afterwards a node starts with the first key alone.
pub async fn reseal(store: &Store, progress: &impl Progress) -> anyhow::Result<u64> {
    let first = store.keys().sealing_key();
    let had_others = store.reader().await?.keys_in_use().await? != [first];
    let mut resealed = reseal_all(store, "Resealing", progress).await?;
    if !had_others {
        return Ok(resealed);
    }
    store.writer().await?.retire_keys_except(first).await?;
    tokio::time::sleep(OBJECTION_TIME).await;
    anyhow::ensure!(
        store.reader().await?.keys_in_use().await? == [first],
        "a running node still seals with another key, so keep that key; restart every node with the new key first, then run this again"
    );
    // Such a node may also have stopped only just now.
    resealed += reseal_all(store, "Checking", progress).await?;
    Ok(resealed)
}

async fn reseal_all(store: &Store, step: &'static str, progress: &impl Progress) -> Result<u64> {
    let mut total = 0;
    for tenant in tenants::list(store).await? {
        tenants::change(store, &tenant.id, |_| Ok(())).await?;
        store.writer().await?.reseal_webhooks(tenant.key).await?;
        reseal_reports(store, tenant.key).await?;
        reseal_push(store, tenant.key).await?;
        total += store.reader().await?.count_messages(tenant.key).await?;
    }
    progress.begin(step, total);
    let mut after = None;
    let mut resealed = 0;
    loop {
        let page = reseal_page(store, Outdated::Key, after).await?;
        (after, resealed) = (page.last, resealed + page.resealed as u64);
        progress.advance(page.looked_at as u64);
        if after.is_none() {
            return Ok(resealed);
        }
    }
}

async fn reseal_reports(store: &Store, tenant: TenantKey) -> Result<()> {
    let mut pages = Pages::of(RESEALED_AT_ONCE);
    while let Some(before) = pages.due() {
        let page = store.reader().await?.report_page(tenant, Default::default(), before, RESEALED_AT_ONCE).await?;
        for report in pages.turn(page, |last| last.id) {
            store.writer().await?.reseal_report(tenant, &report).await?;
        }
    }
    Ok(())
}

async fn reseal_push(store: &Store, tenant: TenantKey) -> Result<()> {
    let mut pages = Pages::of(RESEALED_AT_ONCE);
    while let Some(before) = pages.due() {
        let page = store.reader().await?.devices(tenant, Default::default(), before, RESEALED_AT_ONCE).await?;
        for device in pages.turn(page, |last| last.id) {
            store.writer().await?.reseal_device(tenant, &device).await?;
        }
    }
    store.writer().await?.reseal_push_providers(tenant).await
}

pub(in crate::service) struct ResealedPage {
    /// `None` past the last message.
    pub last: Option<MessageId>,
    looked_at: usize,
    resealed: usize,
}

pub(in crate::service) async fn reseal_page(
    store: &Store,
    outdated: Outdated,
    after: Option<MessageId>,
) -> Result<ResealedPage> {
    let page = store.reader().await?.messages_to_reseal(outdated, after, LOOKED_AT_ONCE).await?;
    let mut resealed = 0;
    for tenant in distinct(page.iter().filter_map(|(_, _, tenant)| *tenant)) {
        let (ids, sizes): (Vec<_>, Vec<_>) =
            page.iter().filter(|(_, _, of)| *of == Some(tenant)).map(|&(id, size, _)| (id, size)).unzip();
        let largest = sizes.into_iter().max().unwrap_or(0).max(1);
        for chunk in ids.chunks((BYTES_AT_ONCE / largest).clamp(1, RESEALED_AT_ONCE)) {
            let began = std::time::Instant::now();
            store.writer().await?.save_anew(tenant, chunk, &[]).await?;
            store.rest_after(began).await;
        }
        resealed += ids.len();
    }
    Ok(ResealedPage { last: page.last().map(|(id, ..)| *id), looked_at: page.len(), resealed })
}
