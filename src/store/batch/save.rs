//! Writes a decided batch of commands to the database, and moves the tenant's head, the row that marks the end of its
//! log. That happens either in a transaction that has locked the head, or on Postgres in a single statement that does
//! nothing if the head has moved.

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

/// A batch whose commands have been applied in memory, and that is ready to be stored.
pub struct DecidedBatch<'a> {
    pub tenant: TenantKey,
    /// The rows as they are after the batch.
    pub state: &'a State,
    /// Says which of those rows to write.
    pub changes: &'a Changes,
    /// The texts of new messages that were sealed ahead of the batch. Any other is sealed when it is saved.
    pub sealed: &'a [SealedText],
    /// The head that the batch was decided at.
    pub before: Head,
    /// The head that follows the batch's last event.
    pub after: Head,
}

impl Db {
    /// Returns whether a batch can be sent as one statement. SQLite has no round trips for that to save.
    pub fn joins_statements(&self) -> bool {
        self.dialect() == Dialect::Postgres
    }

    /// Writes a batch and moves the head, which the caller has locked.
    pub async fn save(&mut self, batch: &DecidedBatch<'_>) -> Result<()> {
        let statements = self.statements(batch)?;
        let mut head_update = move_head(batch, &HashSet::default());
        if self.joins_statements() && batch.changes.are_independent() {
            head_update = head_update.with_dependents(statements);
        } else {
            for statement in statements {
                self.execute(statement).await?;
            }
        }

        if self.rows(head_update).await?.is_empty() {
            return Err(Error::internal("the head moved under its lock"));
        }
        Ok(())
    }

    /// Locks, writes and commits in one statement. It does nothing and returns false if the batch's statements depend
    /// on each other, if someone else has written since `batch.before`, or if a message with one of the keys `unsent`
    /// is stored after all.
    pub async fn save_unless_stale(&mut self, batch: &DecidedBatch<'_>, unsent: &HashSet<SendKey>) -> Result<bool> {
        if !batch.changes.are_independent() {
            return Ok(false);
        }
        let statement = move_head(batch, unsent).with_dependents(self.statements(batch)?);
        match self.rows(statement).await {
            Ok(moved) => Ok(!moved.is_empty()),
            // The database itself said no, so nothing was written.
            Err(_) if self.is_settled() => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// Returns the statement that moves the head from `before` to `after`, unless it is elsewhere or one of `unsent` is
/// stored. The statement gives a row if it moved the head.
fn move_head(DecidedBatch { tenant, before, after, .. }: &DecidedBatch, unsent: &HashSet<SendKey>) -> Sql {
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
