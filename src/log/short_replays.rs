//! Replays for many users at once, in the round trips of one. It serves those who have missed a page at most.

use super::frames::{LogPager, PAGE_ENTRIES};
use crate::{
    fanout::Frame,
    model::{Cursor, Entry, Position, Result, TenantKey, UserId, distinct},
    store::{Missed, Snapshot},
};
use foldhash::HashMap;
use std::collections::BTreeMap;

const ROWS: usize = 4096;

pub struct ShortReplay {
    pub user: UserId,
    pub from: Cursor,
    /// The head of the log if `None`.
    pub goal: Option<Cursor>,
}

/// The frames, and the cursor that they lead to. `None` leaves the user to a [`Replay`](super::Replay).
pub type Replayed = Option<(Vec<Frame>, Cursor)>;

pub async fn replay_together(db: &mut Snapshot, tenant: TenantKey, asked: &[ShortReplay]) -> Result<Vec<Replayed>> {
    let head = db.cursor;
    let goal = |it: &ShortReplay| it.goal.unwrap_or(head);
    let mut answers: Vec<Replayed> = asked.iter().map(|it| (it.from == goal(it)).then(|| (vec![], it.from))).collect();
    let mut behind: Vec<_> = asked.iter().enumerate().filter(|(_, it)| it.from.position < goal(it).position).collect();
    let stored = db.cursors_at(tenant, distinct(behind.iter().map(|(_, it)| it.from.position))).await?;
    behind.retain(|(_, it)| stored.contains(&it.from));

    let stretches: Vec<_> = behind
        .iter()
        .map(|(_, it)| Missed { user: &it.user, after: it.from.position, until: goal(it).position })
        .collect();
    let limit = ROWS.min(behind.len() * PAGE_ENTRIES);
    let Some(missed) = db.all_missed(tenant, &stretches, limit).await? else { return Ok(answers) };
    let missed: Vec<_> = behind.into_iter().zip(missed).filter(|(_, entries)| entries.len() <= PAGE_ENTRIES).collect();
    let mut missed = missed.into_iter().peekable();
    while missed.peek().is_some() {
        let mut page = BTreeMap::new();
        let mut served = Vec::new();
        while let Some(((index, replay), entries)) = missed.next_if(|(_, entries)| fits(&page, entries)) {
            served.push((index, goal(replay), entries.iter().map(|it| it.cursor.position).collect::<Vec<_>>()));
            page.extend(entries.into_iter().map(|entry| (entry.cursor.position, entry)));
        }
        let encoded = LogPager::for_clients().encode(db, tenant, page.into_values().collect()).await?;
        let frames: HashMap<_, _> = encoded.into_iter().map(|it| (it.entry.cursor.position, it.frame)).collect();
        for (index, goal, positions) in served {
            // The page may have been cut short by its bytes.
            let own = positions.iter().map(|position| frames.get(position).cloned()).collect::<Option<Vec<_>>>();
            answers[index] = own.map(|own| (own.into_iter().filter(|frame| !frame.is_blank()).collect(), goal));
        }
    }
    Ok(answers)
}

fn fits(page: &BTreeMap<Position, Entry>, entries: &[Entry]) -> bool {
    page.len() + entries.iter().filter(|it| !page.contains_key(&it.cursor.position)).count() <= PAGE_ENTRIES
}
