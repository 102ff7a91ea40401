//! Changes the key that stored data is sealed (encrypted) with, while the nodes go on serving. The operator puts the
//! new key first in the list of keys, and runs the command that calls [`reseal`]. That saves every sealed row again
//! under the first key, after which the others can be dropped.

use super::tenants;
use crate::{
    model::{MessageId, Result, TenantKey, distinct},
    store::{Outdated, Pages, Store},
    transfer::ProgressReporter,
};
use std::time::{Duration, Instant};

const LOOKED_AT_ONCE: usize = 2000;
const RESEALED_AT_ONCE: usize = 64;
/// One transaction reseals about this many bytes at most, since the tenant's writes wait for it.
const BYTES_AT_ONCE: usize = 256 * 1024;
/// A running node whose sealing key was struck from the list of keys in use lists it again within this time.
const OBJECTION_TIME: Duration = Duration::from_millis(2500);

/// Returns how many messages were resealed. Afterwards a node starts with the first key alone.
pub async fn reseal(store: &Store, progress: &impl ProgressReporter) -> anyhow::Result<u64> {
    let first_key = store.keys().sealing_key();
    let had_other_keys = store.reader().await?.keys_in_use().await? != [first_key];
    let mut resealed = reseal_all(store, "Resealing", progress).await?;
    if !had_other_keys {
        return Ok(resealed);
    }

    store.writer().await?.retire_keys_except(first_key).await?;
    tokio::time::sleep(OBJECTION_TIME).await;
    anyhow::ensure!(
        store.reader().await?.keys_in_use().await? == [first_key],
        "a running node still seals with another key, so keep that key; restart every node with the new key first, then run this again"
    );

    // A node with another key may have stopped only just now, after writing behind the first pass.
    resealed += reseal_all(store, "Checking", progress).await?;
    Ok(resealed)
}

/// Makes one pass over all that is sealed, which `progress` shows as `step`. Returns how many messages it resealed.
async fn reseal_all(store: &Store, step: &'static str, progress: &impl ProgressReporter) -> Result<u64> {
    let mut total = 0;
    for tenant in tenants::list(store).await? {
        // Saving the tenant unchanged reseals its secrets.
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
        after = page.last;
        resealed += page.resealed as u64;
        progress.advance(page.looked_at as u64);
        if after.is_none() {
            return Ok(resealed);
        }
    }
}

async fn reseal_reports(store: &Store, tenant: TenantKey) -> Result<()> {
    let mut pages = Pages::of(RESEALED_AT_ONCE);
    while let Some(before) = pages.next_start() {
        let page = store.reader().await?.report_page(tenant, Default::default(), before, RESEALED_AT_ONCE).await?;
        for report in pages.record(page, |last| last.id) {
            store.writer().await?.reseal_report(tenant, &report).await?;
        }
    }
    Ok(())
}

async fn reseal_push(store: &Store, tenant: TenantKey) -> Result<()> {
    let mut pages = Pages::of(RESEALED_AT_ONCE);
    while let Some(before) = pages.next_start() {
        let page = store.reader().await?.devices(tenant, Default::default(), before, RESEALED_AT_ONCE).await?;
        for device in pages.record(page, |last| last.id) {
            store.writer().await?.reseal_device(tenant, &device).await?;
        }
    }
    store.writer().await?.reseal_push_providers(tenant).await
}

pub(in crate::service) struct ResealedPage {
    /// The message after which the next page begins, or `None` if there were no more.
    pub last: Option<MessageId>,
    looked_at: usize,
    resealed: usize,
}

/// Looks at the next page of all tenants' messages, and seals and signs anew those that are `outdated`.
pub(in crate::service) async fn reseal_page(
    store: &Store,
    outdated: Outdated,
    after: Option<MessageId>,
) -> Result<ResealedPage> {
    // Each row is a message's id, its size, and its tenant if the message is outdated.
    let page = store.reader().await?.messages_to_reseal(outdated, after, LOOKED_AT_ONCE).await?;
    let mut resealed = 0;
    for tenant in distinct(page.iter().filter_map(|(_, _, tenant)| *tenant)) {
        let of_tenant = page.iter().filter(|(_, _, owner)| *owner == Some(tenant));
        let (ids, sizes): (Vec<_>, Vec<_>) = of_tenant.map(|&(id, size, _)| (id, size)).unzip();
        let largest = sizes.into_iter().max().unwrap_or(0).max(1);
        let chunk_size = (BYTES_AT_ONCE / largest).clamp(1, RESEALED_AT_ONCE);

        for chunk in ids.chunks(chunk_size) {
            let began = Instant::now();
            store.writer().await?.save_anew(tenant, chunk, &[]).await?;
            store.pause_after_bulk_step(began).await;
        }
        resealed += ids.len();
    }
    Ok(ResealedPage { last: page.last().map(|(id, ..)| *id), looked_at: page.len(), resealed })
}
