use super::frames::Pager;
use crate::{hub::Frame, model::*, store::Store};

/// Reads what one user missed, page by page. Each page checks their memberships and the cursor anew.
pub struct Replay {
    tenant: TenantKey,
    user: UserId,
    /// `None` once the log is found not to hold the cursor.
    cursor: Option<Cursor>,
    pager: Pager,
    /// How many positions the next page looks at. The database sorts all of the user's entries in that span,
    /// so it is kept near one page's worth, which keeps a long replay linear.
    span: i64,
}

pub struct Page {
    pub frames: Vec<Frame>,
    pub is_last: bool,
}

impl Replay {
    pub fn new(tenant: TenantKey, user: UserId, cursor: Option<Cursor>) -> Self {
        Self { tenant, user, cursor, pager: Pager::default(), span: i64::MAX }
    }

    /// Where the pages so far lead.
    pub fn cursor(&self) -> Option<Cursor> {
        self.cursor
    }

    /// For a stretch of the log that is known to hold nothing for the user.
    pub fn skip_to(&mut self, cursor: Cursor) {
        self.cursor = Some(cursor);
    }

    /// The next page on the way to `goal`, or to the head of the log.
    pub async fn next(&mut self, store: &Store, goal: Option<Cursor>) -> Result<Page> {
        let nothing = Page { frames: Vec::new(), is_last: true };
        let Some(from) = self.cursor.filter(|&from| Some(from) != goal) else { return Ok(nothing) };
        // Sockets begin without a goal, and after an outage they all come back at once.
        let _turn = if goal.is_none() { Some(store.bulk_turn().await?) } else { None };
        let mut db = store.snapshot(self.tenant).await?;
        let goal = goal.unwrap_or(db.cursor);
        if from == goal {
            return Ok(nothing);
        }
        if from.position >= goal.position || db.cursor_at(self.tenant, from.position).await? != Some(from) {
            self.cursor = None;
            return Ok(nothing);
        }

        let until = Position(from.position.0.saturating_add(self.span)).min(goal.position);
        let limit = self.pager.limit;
        let mut entries = db.entries_for(self.tenant, &self.user, (from.position, until), limit).await?;
        let full_at = entries.last().filter(|_| entries.len() == limit).map(|entry| entry.cursor);
        entries.retain(
            |entry| !matches!(entry.event.audience(), Audience::Joiners(_, users) if !users.contains(&self.user)),
        );
        let count = entries.len();
        let page = self.pager.encode(&mut db, self.tenant, entries).await?;

        let cut_at = page.last().filter(|_| page.len() < count).map(|delivery| delivery.entry.cursor);
        self.cursor = match cut_at.or(full_at) {
            Some(cursor) => Some(cursor),
            None if until == db.cursor.position => Some(db.cursor),
            None => db.cursor_at(self.tenant, until).await?,
        };
        let reached = self.cursor.map_or(goal.position, |cursor| cursor.position);
        self.span = (reached.0 - from.position.0).saturating_mul(2);
        let frames = page.into_iter().map(|delivery| delivery.frame).collect();
        Ok(Page { frames, is_last: reached == goal.position })
    }
}
