//! The queries for a tenant's log, the gapless list of its events, and for its head. The head is the row that marks the
//! end of the log and holds the tenant's clock, and whoever writes to the tenant locks it first.
//!
//! A cursor names an entry by its position and a random tag, so that it does not match a different entry at the same
//! position after a restore. A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

pub(super) mod leases;
pub(super) mod missed;
pub(super) mod receipts;
pub(super) mod subscriptions;
pub(super) mod webhooks;

use super::{
    Db,
    db::{Dialect, Row, Sql, Value, sql, values},
    upkeep::prune_marks::PrunedTable,
};
use crate::model::{
    Audience, Code, ConversationId, Cursor, Entry, Error, Event, Position, Result, TenantKey, Timestamp, state::Head,
};
use std::ops::{Deref, DerefMut};

/// The columns that [`entry_values`] fills.
pub(in crate::store) const COLUMNS: &str = "position, tag, at, wall, conversation_id, user_id, event, is_send";
/// The columns that [`read_entry`] reads, from the table `l`.
pub(in crate::store) const ENTRY: &str = "l.position, l.tag, l.at, COALESCE(l.wall, l.at), l.event";

/// An entry stores the wall clock's time only if the tenant's clock was at least this many milliseconds ahead of it.
const NOTABLE_CLOCK_LEAD_MS: u128 = 100;

/// A connection whose queries all see the same state.
pub struct Snapshot {
    db: Db,
    /// The end of the tenant's log in that state.
    pub cursor: Cursor,
}

impl Db {
    /// Opens a read-only transaction, and notes where the tenant's log ends in it.
    pub async fn snapshot(mut self, tenant: TenantKey) -> Result<Snapshot> {
        let script = format!("{}; {}", self.dialect().begin_snapshot(), select_head(tenant));
        let mut rows = self.begin(&script).await?;
        let cursor = read_cursor(head_row(&mut rows)?)?;
        Ok(Snapshot { db: self, cursor })
    }
}

impl Deref for Snapshot {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}

impl DerefMut for Snapshot {
    fn deref_mut(&mut self) -> &mut Db {
        &mut self.db
    }
}

/// Returns the query for a tenant's head. It takes no argument, so that it can share a round trip with `BEGIN`.
fn select_head(tenant: TenantKey) -> String {
    format!("SELECT position, tag, clock FROM heads WHERE tenant = {}", tenant.0)
}

/// Picks the row out of the result of [`select_head`].
fn head_row(rows: &mut [Row]) -> Result<&mut Row> {
    rows.first_mut().ok_or_else(tenant_gone)
}

impl Db {
    /// Sets the tenant's head, and writes the entry that marks the beginning of its log there.
    pub(in crate::store) async fn begin_log(
        &mut self,
        tenant: TenantKey,
        Head { cursor, clock: now }: Head,
    ) -> Result<()> {
        let upsert = "INSERT INTO heads (tenant, position, tag, clock) VALUES ($1, $2, $3, $4)
            ON CONFLICT (tenant) DO UPDATE SET position = $2, tag = $3, clock = $4";
        self.execute(sql(upsert, values![tenant, cursor.position, cursor.tag, now])).await?;

        let insert = format!("INSERT INTO log (tenant, {COLUMNS}) SELECT $1, v.* FROM v");
        let entry = Entry { cursor, at: now, wall: Timestamp::now(), event: Event::Begun };
        self.execute(sql(insert, values![tenant]).over(COLUMNS, [entry_values(&entry)])).await
    }

    /// Opens a transaction that holds the tenant's head, and with it the sole right to write.
    pub async fn lock_head(&mut self, tenant: TenantKey) -> Result<Head> {
        let begin = self.dialect().begin_write();
        let lock = self.dialect().for_update();
        let script = format!("{begin}; {} {lock}", select_head(tenant));
        let mut locked = self.begin(&script).await;
        if locked.is_err() && self.dialect() == Dialect::Postgres {
            // The wait for the lock may have timed out behind a frozen node.
            self.rollback().await?;
            self.evict_frozen_writer(tenant).await?;
            locked = self.begin(&script).await;
        }
        read_head(head_row(&mut locked?)?)
    }

    /// Moves the head, which the caller has locked, so that every writer drops its cached rows. Call it when changing a
    /// row that the rules read, outside a writer.
    pub async fn outdate_caches(&mut self, tenant: TenantKey) -> Result<()> {
        self.execute(sql("UPDATE heads SET clock = clock + 1 WHERE tenant = $1", values![tenant])).await
    }

    /// Ends the Postgres session of a node that froze while it held the tenant's head, if there is one.
    pub async fn evict_frozen_writer(&mut self, tenant: TenantKey) -> Result<()> {
        let Some(evict) = self.dialect().evict_frozen_writer(tenant) else { return Ok(()) };
        self.script(&evict).await.map(drop)
    }

    /// Returns the end of the tenant's log, without locking it.
    pub async fn head(&mut self, tenant: TenantKey) -> Result<Cursor> {
        let mut rows = self.script(&select_head(tenant)).await?;
        read_cursor(head_row(&mut rows)?)
    }

    /// Returns the cursors at those of `positions` that have been written and not yet pruned.
    pub async fn cursors_at(
        &mut self,
        tenant: TenantKey,
        positions: impl IntoIterator<Item = Position>,
    ) -> Result<Vec<Cursor>> {
        let join_log = self.dialect().cross_lookup("log l", "l.tenant = $1 AND l.position = v.position");
        let select = format!("SELECT l.position, l.tag FROM v {join_log}");
        let rows = positions.into_iter().map(|position| values![position]);
        self.all(sql(select, values![tenant]).over("position", rows), read_cursor).await
    }

    /// Returns up to `limit` entries after `cursor`, or `None` if the log does not hold that cursor.
    pub async fn entries_after(
        &mut self,
        tenant: TenantKey,
        cursor: Cursor,
        limit: usize,
    ) -> Result<Option<Vec<Entry>>> {
        // The cursor's own entry is read too, to compare its tag.
        let mut rows = self.rows(select_from(tenant, cursor.position, limit + 1)).await?.into_iter();
        let Some(mut first) = rows.next() else { return Ok(None) };
        if read_cursor(&mut first)? != cursor {
            return Ok(None);
        }
        rows.map(|mut row| read_entry(&mut row)).collect::<Result<_>>().map(Some)
    }

    /// Returns up to `limit` entries, starting at `position`, or at the oldest that is kept if that one is pruned.
    pub async fn entries_from(&mut self, tenant: TenantKey, position: Position, limit: usize) -> Result<Vec<Entry>> {
        self.all(select_from(tenant, position, limit), read_entry).await
    }

    pub async fn oldest_entry(&mut self, tenant: TenantKey) -> Result<Entry> {
        let mark = PrunedTable::Log.mark("$1");
        let select =
            format!("SELECT {ENTRY} FROM log l WHERE tenant = $1 AND position >= {mark} ORDER BY position LIMIT 1");
        self.optional(sql(select, values![tenant]), read_entry).await?.ok_or_else(tenant_gone)
    }

    /// Returns the events for all of a conversation's members after `position`, except for its sends.
    pub(in crate::store) async fn changes_since(
        &mut self,
        id: ConversationId,
        position: Position,
    ) -> Result<Vec<Entry>> {
        let select = format!(
            "SELECT {ENTRY} FROM log l
             WHERE conversation_id = $1 AND user_id IS NULL AND NOT is_send AND position > $2"
        );
        self.all(sql(select, values![id, position]), read_entry).await
    }

    /// Returns the tenants for which [`Self::prune_log`] would delete something. That depends on their second entry.
    pub async fn tenants_with_entries_before(&mut self, before: Timestamp) -> Result<Vec<TenantKey>> {
        let mark = PrunedTable::Log.mark("h.tenant");
        let select = format!(
            "SELECT h.tenant FROM heads h
             WHERE $1 > (
                 SELECT COALESCE(wall, at) FROM log l
                 WHERE l.tenant = h.tenant AND l.position >= {mark}
                 ORDER BY l.position LIMIT 1 OFFSET 1)"
        );
        self.all(sql(select, values![before]), |row| row.get()).await
    }

    /// Deletes up to `limit` of the oldest entries, and returns how many.
    ///
    /// A cursor is current until the next entry is written, so an entry goes only if the next one is from before
    /// `before`. What is left has no gaps, however many nodes do this at once.
    pub async fn prune_log(&mut self, tenant: TenantKey, before: Timestamp, limit: usize) -> Result<usize> {
        let mark = PrunedTable::Log.mark("$1");
        let delete = format!(
            "DELETE FROM log
             WHERE tenant = $1 AND position >= {mark} AND position < (
                 SELECT max(position)
                 FROM (
                     SELECT position, at, wall FROM log
                     WHERE tenant = $1 AND position >= {mark}
                     ORDER BY position LIMIT $3 + 1
                 ) oldest
                 WHERE COALESCE(wall, at) < $2)
             RETURNING position"
        );
        let deleted: Vec<Position> = self.all(sql(delete, values![tenant, before, limit]), |row| row.get()).await?;
        if let Some(last) = deleted.iter().max() {
            self.mark_pruned(tenant, PrunedTable::Log, last.0 + 1).await?;
        }
        Ok(deleted.len())
    }
}

pub(in crate::store) fn entry_values(Entry { cursor, at, wall, event }: &Entry) -> [Value; 8] {
    // Only an entry that is for one user alone names a user.
    let user = match event.audience() {
        Audience::Member(_, user) | Audience::User(user) => Some(user),
        Audience::Nobody | Audience::Members(_) | Audience::Joiners(..) => None,
    };
    let wall = Some(*wall).filter(|wall| at.since(*wall).as_millis() >= NOTABLE_CLOCK_LEAD_MS);
    let json = serde_json::to_string(event).ok();
    let is_send = matches!(event, Event::MessageNew(_));
    values![cursor.position, cursor.tag, *at, wall, event.conversation(), user, json, is_send]
}

pub(in crate::store) fn read_cursor(row: &mut Row) -> Result<Cursor> {
    Ok(Cursor { position: row.get()?, tag: row.get()? })
}

pub(in crate::store) fn read_head(row: &mut Row) -> Result<Head> {
    Ok(Head { cursor: read_cursor(row)?, clock: row.get()? })
}

fn select_from(tenant: TenantKey, position: Position, limit: usize) -> Sql {
    let select = format!("SELECT {ENTRY} FROM log l WHERE tenant = $1 AND position >= $2 ORDER BY position LIMIT $3");
    sql(select, values![tenant, position, limit])
}

pub(in crate::store) fn read_entry(row: &mut Row) -> Result<Entry> {
    let cursor = read_cursor(row)?;
    let at = row.get()?;
    let wall = row.get()?;
    let unreadable = |_| Error::bad_entry(cursor.position, "its event is damaged, or comes from a later version");
    let event = serde_json::from_str(&row.get::<String>()?).map_err(unreadable)?;
    Ok(Entry { cursor, at, wall, event })
}

/// Returns the error for a missing head. That happens only after the database was restored to a time before the tenant
/// was created.
fn tenant_gone() -> Error {
    Code::Unavailable.because("this tenant is no longer in the database")
}
