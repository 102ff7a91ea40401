//! Reads the events that one user missed while they were away, page by page, from their cursor onwards.

use super::{
    merge::{ReplayFrames, frames_for},
    pager::LogPager,
};
use crate::{
    model::{Cursor, Entry, LargeGroups, Position, Result, TenantKey, UserId},
    store::{MissedSpan, Snapshot},
};

/// The first query looks at this many positions of the log.
const FIRST_SPAN: i64 = 2048;
/// While a page is not full, each query looks at this many times as many as the one before.
const SPAN_GROWTH: i64 = 8;

/// One user's way through the log. Each page checks their memberships and the cursor anew.
pub struct Replay {
    tenant: TenantKey,
    user: UserId,
    large_groups: LargeGroups,
    /// Where the pages so far lead. It is `None` once the log is found not to hold the user's cursor.
    cursor: Option<Cursor>,
    pager: LogPager,
    /// How many positions the next query looks at. The database sorts all of the user's entries in that span,
    /// so it is kept near one page's worth, which keeps a long replay linear.
    span: i64,
}

pub struct ReplayPage {
    pub frames: ReplayFrames,
    pub is_last: bool,
}

impl ReplayPage {
    const END: Self = Self { frames: ReplayFrames { frames: Vec::new(), summaries: 0 }, is_last: true };
}

impl Replay {
    pub fn new(tenant: TenantKey, user: UserId, cursor: Option<Cursor>, large_groups: LargeGroups) -> Self {
        Self { tenant, user, large_groups, cursor, pager: LogPager::for_clients(large_groups), span: FIRST_SPAN }
    }

    pub fn cursor(&self) -> Option<Cursor> {
        self.cursor
    }

    /// Passes over a stretch of the log that holds nothing for the user, or that they have got another way.
    pub fn skip_to(&mut self, cursor: Cursor) {
        self.cursor = Some(cursor);
    }

    /// Reads the next page on the way to `goal`, or to the end of the log.
    pub async fn next(&mut self, db: &mut Snapshot, goal: Option<Cursor>) -> Result<ReplayPage> {
        let goal = goal.unwrap_or(db.cursor);
        let Some(from) = self.cursor.filter(|&from| from != goal) else { return Ok(ReplayPage::END) };
        // The log lacks a cursor that has been pruned, or that a restore of the database has undone.
        let is_in_log = from.position < goal.position && db.cursors_at(self.tenant, [from.position]).await? == [from];
        if !is_in_log {
            self.cursor = None;
            return Ok(ReplayPage::END);
        }

        let limit = self.pager.limit;
        let mut entries = self.read_entries(db, from.position, goal.position).await?;
        let mut reached = match entries.last() {
            Some(last) if entries.len() == limit => last.cursor,
            _ => goal,
        };
        entries.retain(|entry| entry.is_for(&self.user));

        let count = entries.len();
        let page = self.pager.encode(db, self.tenant, entries).await?;
        if let Some(last) = page.last()
            && page.len() < count
        {
            reached = last.entry.cursor;
        }
        self.cursor = Some(reached);
        self.span = (reached.position.0 - from.position.0).saturating_mul(2);

        let frames = frames_for(&self.user, self.large_groups, &Vec::from_iter(&page));
        Ok(ReplayPage { frames, is_last: reached.position == goal.position })
    }

    /// Reads ever longer stretches of the log, until it has a page of entries or is at `goal`.
    async fn read_entries(&mut self, db: &mut Snapshot, from: Position, goal: Position) -> Result<Vec<Entry>> {
        let limit = self.pager.limit;
        let mut entries = Vec::new();
        let mut after = from;
        while entries.len() < limit && after < goal {
            let until = Position(after.0.saturating_add(self.span)).min(goal);
            let missed = MissedSpan { user: &self.user, after, until };
            entries.extend(db.first_missed(self.tenant, missed, limit - entries.len()).await?);
            self.span = self.span.saturating_mul(SPAN_GROWTH);
            after = until;
        }
        Ok(entries)
    }
}
