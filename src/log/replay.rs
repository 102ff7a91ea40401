use super::frames::LogPager;
use crate::{
    fanout::Frame,
    model::{Cursor, Position, Result, TenantKey, UserId},
    store::{Missed, Snapshot},
};

const FIRST_SPAN: i64 = 2048;

/// Reads what one user missed, page by page. Each page checks their memberships and the cursor anew.
pub struct Replay {
    tenant: TenantKey,
    user: UserId,
    /// `None` once the log is found not to hold the cursor.
    cursor: Option<Cursor>,
    pager: LogPager,
    /// How many positions the next query looks at. The database sorts all of the user's entries in that span,
    /// so it is kept near one page's worth, which keeps a long replay linear.
    span: i64,
}

pub struct Page {
    pub frames: Vec<Frame>,
    pub is_last: bool,
}

impl Page {
    pub const END: Self = Self { frames: Vec::new(), is_last: true };
}

impl Replay {
    pub fn new(tenant: TenantKey, user: UserId, cursor: Option<Cursor>) -> Self {
        Self { tenant, user, cursor, pager: LogPager::for_clients(), span: FIRST_SPAN }
    }

    /// Where the pages so far lead.
    pub fn cursor(&self) -> Option<Cursor> {
        self.cursor
    }

    /// For a stretch of the log that holds nothing for the user, or that they have got another way.
    pub fn skip_to(&mut self, cursor: Cursor) {
        self.cursor = Some(cursor);
    }

    /// The next page on the way to `goal`, or to the head of the log.
    pub async fn next(&mut self, db: &mut Snapshot, goal: Option<Cursor>) -> Result<Page> {
        let goal = goal.unwrap_or(db.cursor);
        let Some(from) = self.cursor.filter(|&from| from != goal) else { return Ok(Page::END) };
        if from.position >= goal.position || db.cursors_at(self.tenant, [from.position]).await? != [from] {
            self.cursor = None;
            return Ok(Page::END);
        }
        let limit = self.pager.limit;
        let mut entries = Vec::new();
        let mut until = from.position;
        while entries.len() < limit && until < goal.position {
            let after = until;
            until = Position(after.0.saturating_add(self.span)).min(goal.position);
            let missed = Missed { user: &self.user, after, until };
            entries.extend(db.first_missed(self.tenant, missed, limit - entries.len()).await?);
            self.span = self.span.saturating_mul(8);
        }
        let full_at = entries.last().filter(|_| entries.len() == limit).map(|entry| entry.cursor);
        entries.retain(|entry| entry.is_for(&self.user));
        let count = entries.len();
        let page = self.pager.encode(db, self.tenant, entries).await?;
        let cut_at = page.last().filter(|_| page.len() < count).map(|delivery| delivery.entry.cursor);
        let reached = cut_at.or(full_at).unwrap_or(goal);
        self.cursor = Some(reached);
        self.span = (reached.position.0 - from.position.0).saturating_mul(2);
        let frames = page.into_iter().map(|delivery| delivery.frame).filter(|frame| !frame.is_blank()).collect();
        Ok(Page { frames, is_last: reached.position == goal.position })
    }
}
