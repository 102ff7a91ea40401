//! Finds the summaries that a socket may have missed although its cursor lies after their events.
//!
//! A summary of joins or reactions waits up to half a second before it is sent, and other events pass it meanwhile. If
//! the socket is lost just then, a replay from its cursor would leave those counts wrong. So a client that resumes is
//! sent the summaries of the moments before its cursor again.

use super::pager::LogPager;
use crate::{
    fanout::Frame,
    model::{Cursor, Entry, LargeGroups, Result, SUMMARY_LAG_POSITIONS, SummaryKey, TenantKey, UserId},
    store::{MissedSpan, Snapshot},
};
use foldhash::{HashMap, HashSet};

/// Returns the frames for each user and cursor, in the same order. They all carry that cursor.
pub async fn held_summaries(
    db: &mut Snapshot,
    tenant: TenantKey,
    requests: &[(UserId, Cursor)],
) -> Result<Vec<Vec<Frame>>> {
    let cursors: Vec<_> = requests.iter().map(|(_, cursor)| *cursor).collect();
    let starts = db.summary_lag_starts(tenant, &cursors).await?;
    let mut spans = Vec::new();
    for ((user, cursor), after) in requests.iter().zip(starts) {
        spans.push(MissedSpan { user, after, until: cursor.position });
    }

    let limit = SUMMARY_LAG_POSITIONS as usize;
    let mut together = db.all_missed(tenant, &spans, limit).await?.map(Vec::into_iter);
    let mut answers = Vec::new();
    for (span, cursor) in spans.into_iter().zip(cursors) {
        let entries = match &mut together {
            Some(together) => together.next().unwrap_or_default(),
            // All users' entries are too many for one answer, but one user's always fit.
            None => db.first_missed(tenant, span, limit).await?,
        };
        answers.push(encode(db, tenant, latest_of_each_key(entries), cursor).await?);
    }
    Ok(answers)
}

/// Keeps the last entry about each group's members and each message's reactions, if any of them was merged.
fn latest_of_each_key(entries: Vec<Entry>) -> Vec<Entry> {
    let mut merged: HashSet<SummaryKey> = HashSet::default();
    let mut latest = HashMap::default();
    for entry in entries {
        let Some(event) = entry.event.mergeable() else { continue };
        let key = event.key;
        if event.is_in_large_group {
            merged.insert(key);
        }
        latest.insert(key, entry);
    }
    latest.into_iter().filter(|(key, _)| merged.contains(key)).map(|(_, entry)| entry).collect()
}

async fn encode(db: &mut Snapshot, tenant: TenantKey, mut entries: Vec<Entry>, cursor: Cursor) -> Result<Vec<Frame>> {
    let mut pager = LogPager::for_clients(LargeGroups::Summary);
    let mut frames = Vec::new();
    while !entries.is_empty() {
        let page = entries.iter().take(pager.limit).cloned().collect();
        let deliveries = pager.encode(db, tenant, page).await?;
        entries.drain(..deliveries.len());
        for delivery in deliveries {
            if let (Some(summary), Some(conversation)) = (&delivery.summary, delivery.entry.event.conversation()) {
                frames.push(Frame::json(&summary.frame(conversation, cursor)));
            }
        }
    }
    Ok(frames)
}
