//! Replays the log for many users in the round trips of one, for when they all reconnect at once.
//!
//! It serves only those who have missed one page at most. The others each need a [`Replay`](super::Replay).

use super::{
    merge::frames_for,
    pager::{LogPager, PAGE_ENTRIES},
};
use crate::{
    fanout::Frame,
    model::{Cursor, Entry, LargeGroups, Position, Result, TenantKey, UserId, distinct},
    store::{MissedSpan, Snapshot},
};
use foldhash::HashMap;
use std::collections::BTreeMap;

/// If the users together have missed more entries than this, none of them is served here.
const MOST_ENTRIES: usize = 4096;

/// One user's request for what they missed.
pub struct ShortReplay {
    pub user: UserId,
    pub large_groups: LargeGroups,
    pub from: Cursor,
    /// Where to stop. `None` means the end of the log.
    pub goal: Option<Cursor>,
}

/// The frames for one user, and the cursor that they lead to. It is `None` for a user who could not be served here.
pub type Replayed = Option<(Vec<Frame>, Cursor)>;

/// The entries that one user missed.
struct UserEntries {
    /// The place of the user's request in the list.
    index: usize,
    goal: Cursor,
    entries: Vec<Entry>,
}

/// Returns one answer for each request, in the same order.
pub async fn replay_together(db: &mut Snapshot, tenant: TenantKey, requests: &[ShortReplay]) -> Result<Vec<Replayed>> {
    let end_of_log = db.cursor;
    let if_up_to_date = |request: &ShortReplay| {
        let is_up_to_date = request.from == request.goal.unwrap_or(end_of_log);
        is_up_to_date.then(|| (Vec::new(), request.from))
    };
    let mut answers: Vec<Replayed> = requests.iter().map(if_up_to_date).collect();

    let wants_summaries = requests.iter().any(|request| request.large_groups == LargeGroups::Summary);
    let large_groups = if wants_summaries { LargeGroups::Summary } else { LargeGroups::Events };

    // Users of the same conversations have missed the same entries, so each page is encoded once for several of them.
    let mut waiting = read_missed(db, tenant, requests).await?.into_iter().peekable();
    while waiting.peek().is_some() {
        let mut page = BTreeMap::new();
        let mut served = Vec::new();
        while let Some(user) = waiting.next_if(|user| fits(&page, &user.entries)) {
            let positions: Vec<_> = user.entries.iter().map(|entry| entry.cursor.position).collect();
            page.extend(positions.iter().copied().zip(user.entries));
            served.push((user.index, user.goal, positions));
        }

        let deliveries = LogPager::for_clients(large_groups).encode(db, tenant, page.into_values().collect()).await?;
        let by_position: HashMap<_, _> =
            deliveries.iter().map(|delivery| (delivery.entry.cursor.position, delivery)).collect();
        for (index, goal, positions) in served {
            // Some are missing if the page was cut short by its bytes.
            let own: Option<Vec<_>> = positions.iter().map(|position| by_position.get(position).copied()).collect();
            let ShortReplay { user, large_groups, .. } = &requests[index];
            answers[index] = own.map(|own| (frames_for(user, *large_groups, &own).frames, goal));
        }
    }
    Ok(answers)
}

/// Reads the entries of each user whose cursor the log still holds, and who has missed one page at most.
async fn read_missed(db: &mut Snapshot, tenant: TenantKey, requests: &[ShortReplay]) -> Result<Vec<UserEntries>> {
    let end_of_log = db.cursor;
    let goal = |request: &ShortReplay| request.goal.unwrap_or(end_of_log);
    let mut behind: Vec<_> = requests.iter().enumerate().collect();
    behind.retain(|(_, request)| request.from.position < goal(request).position);

    let positions = distinct(behind.iter().map(|(_, request)| request.from.position));
    let in_log = db.cursors_at(tenant, positions).await?;
    behind.retain(|(_, request)| in_log.contains(&request.from));

    let mut stretches = Vec::new();
    for (_, request) in &behind {
        stretches.push(MissedSpan { user: &request.user, after: request.from.position, until: goal(request).position });
    }
    let limit = MOST_ENTRIES.min(behind.len() * PAGE_ENTRIES);
    let missed = db.all_missed(tenant, &stretches, limit).await?.unwrap_or_default();

    let mut found = Vec::new();
    for ((index, request), entries) in behind.into_iter().zip(missed) {
        if entries.len() <= PAGE_ENTRIES {
            found.push(UserEntries { index, goal: goal(request), entries });
        }
    }
    Ok(found)
}

fn fits(page: &BTreeMap<Position, Entry>, entries: &[Entry]) -> bool {
    let new = entries.iter().filter(|entry| !page.contains_key(&entry.cursor.position));
    page.len() + new.count() <= PAGE_ENTRIES
}
