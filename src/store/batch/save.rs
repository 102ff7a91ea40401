use crate::{
    model::{
        Error, Result, TenantKey,
        state::{Changes, Head, SendKey, State},
    },
    store::{
        Db,
        db::{Dialect, Sql, sql, values},
        messages::{SENT, SENT_COLUMNS, sealed_text::SealedText, sent_values},
    },
};
use foldhash::HashSet;

/// A decided batch.
pub struct Decided<'a> {
    pub tenant: TenantKey,
    pub state: &'a State,
    pub changes: &'a Changes,
    /// The texts of new messages that were sealed ahead of the batch. Any other is sealed when it is saved.
    pub sealed: &'a [SealedText],
    pub before: Head,
    pub after: Head,
}

impl Db {
    /// Whether a batch can be one statement here. SQLite has no round trips for that to save.
    pub fn joins_statements(&self) -> bool {
        self.dialect() == Dialect::Postgres
    }

    /// Writes a batch and moves the head, which the caller has locked.
    pub async fn save(&mut self, batch: &Decided<'_>) -> Result<()> {
        let statements = self.statements(batch)?;
        let mut last = move_head(batch, &HashSet::default());
        if self.joins_statements() && batch.changes.are_independent() {
            last = last.followed_by(statements);
        } else {
            for statement in statements {
                self.execute(statement).await?;
            }
        }
        if self.rows(last).await?.is_empty() { Err(Error::internal("the head moved under its lock")) } else { Ok(()) }
    }

    /// Locks, writes and commits in one statement. It does nothing, and gives false, if someone else
    /// has written since `batch.before`, or if any of `unsent` is stored after all.
    pub async fn save_unless_stale(&mut self, batch: &Decided<'_>, unsent: &HashSet<SendKey>) -> Result<bool> {
        if !batch.changes.are_independent() {
            return Ok(false);
        }
        let statement = move_head(batch, unsent).followed_by(self.statements(batch)?);
        match self.rows(statement).await {
            Ok(moved) => Ok(!moved.is_empty()),
            // The database itself said no, so nothing was written.
            Err(_) if self.is_settled() => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// Gives a row if it moved the head.
fn move_head(Decided { tenant, before, after, .. }: &Decided, unsent: &HashSet<SendKey>) -> Sql {
    let update = "UPDATE heads SET position = $2, tag = $3, clock = $4 WHERE tenant = $1 AND tag = $5 AND clock = $6";
    let new = after.cursor;
    let old = before.cursor;
    let mut update = sql(update, values![*tenant, new.position, new.tag, after.clock, old.tag, before.clock]);
    if !unsent.is_empty() {
        update.push(format!("AND NOT EXISTS (SELECT 1 {SENT})"));
        update = update.over(SENT_COLUMNS, unsent.iter().map(sent_values));
    }
    update.push("RETURNING tenant");
    update
}
