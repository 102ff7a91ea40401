use super::{
    Db,
    db::{Row, Sql, sql, values},
};
use crate::model::{state::Head, *};

const ENTRY: &str = "l.position, l.tag, l.at, l.event";

impl Db {
    pub(super) async fn begin_log(&mut self, tenant: TenantKey, now: Timestamp) -> Result<()> {
        let cursor = Cursor { position: Position(0), tag: rand::random() };
        let insert = "INSERT INTO heads (tenant, position, tag, clock) VALUES ($1, $2, $3, $4)";
        self.execute(sql(insert, values![tenant, cursor.position, cursor.tag, now])).await?;
        self.execute(append(tenant, &[Entry { cursor, at: now, event: Event::Begun }])).await
    }

    /// Opens a transaction that holds the tenant's head, and with it the sole right to write.
    pub async fn lock_head(&mut self, tenant: TenantKey) -> Result<Head> {
        let (begin, lock) = (self.dialect().begin_write(), self.dialect().for_update());
        let script = format!("{begin}; SELECT position, tag, clock FROM heads WHERE tenant = {} {lock}", tenant.0);
        let mut locked = self.begin(&script).await;
        if let (Err(_), Some(evict)) = (&locked, self.dialect().evict_frozen_writer(tenant)) {
            self.rollback().await?;
            self.script(&evict).await?;
            locked = self.begin(&script).await;
        }
        let mut rows = locked?;
        let row = rows.first_mut().ok_or_else(tenant_gone)?;
        Ok(Head { cursor: read_cursor(row)?, clock: row.get()? })
    }

    pub async fn head(&mut self, tenant: TenantKey) -> Result<Cursor> {
        let select = sql("SELECT position, tag FROM heads WHERE tenant = $1", values![tenant]);
        self.optional(select, read_cursor).await?.ok_or_else(tenant_gone)
    }

    /// `None` if the position is pruned, or not written yet.
    pub async fn cursor_at(&mut self, tenant: TenantKey, position: Position) -> Result<Option<Cursor>> {
        let select = "SELECT position, tag FROM log WHERE tenant = $1 AND position = $2";
        self.optional(sql(select, values![tenant, position]), read_cursor).await
    }

    /// Up to `limit` entries after `cursor`. `None` if the log does not hold that cursor.
    pub async fn entries_after(
        &mut self,
        tenant: TenantKey,
        cursor: Cursor,
        limit: usize,
    ) -> Result<Option<Vec<Entry>>> {
        let select =
            format!("SELECT {ENTRY} FROM log l WHERE tenant = $1 AND position >= $2 ORDER BY position LIMIT $3");
        let mut entries =
            self.all(sql(select, values![tenant, cursor.position, limit + 1]), read_entry).await?.into_iter();
        Ok(entries.next().filter(|first| first.cursor == cursor).map(|_| entries.collect()))
    }

    /// Up to `limit` entries in `(after, until]` that are addressed to the user, or to a conversation
    /// that they are in now and had joined by then.
    pub async fn entries_for(
        &mut self,
        tenant: TenantKey,
        user: &UserId,
        (after, until): (Position, Position),
        limit: usize,
    ) -> Result<Vec<Entry>> {
        let select = format!(
            "SELECT {ENTRY} FROM members m CROSS JOIN log l
             WHERE m.tenant = $1 AND m.user_id = $2 AND l.conversation_id = m.conversation_id AND l.user_id IS NULL
               AND l.position > CASE WHEN m.joined_position > $3 THEN m.joined_position - 1 ELSE $3 END
               AND l.position <= $4
             UNION ALL
             SELECT {ENTRY} FROM log l
             WHERE l.tenant = $1 AND l.user_id = $2 AND l.position > $3 AND l.position <= $4
               AND (l.conversation_id IS NULL OR l.position >= (
                 SELECT joined_position FROM members WHERE tenant = $1 AND user_id = $2 AND conversation_id = l.conversation_id))
             ORDER BY 1 LIMIT $5"
        );
        self.all(sql(select, values![tenant, user, after, until, limit]), read_entry).await
    }

    /// The tenants that have something to prune.
    pub async fn tenants_with_entries_before(&mut self, before: Timestamp) -> Result<Vec<TenantKey>> {
        let select = "SELECT h.tenant FROM heads h WHERE $1 >
            (SELECT at FROM log l WHERE l.tenant = h.tenant AND l.position < h.position ORDER BY l.position LIMIT 1)";
        self.all(sql(select, values![before]), |row| row.get()).await
    }

    /// Deletes up to `limit` of the oldest entries written before `before`, but never the head's, and counts them.
    /// What is left has no gaps, however many nodes do this at once.
    pub async fn prune_log(&mut self, tenant: TenantKey, before: Timestamp, limit: usize) -> Result<usize> {
        let delete = "DELETE FROM log WHERE tenant = $1 AND position <= (
                SELECT max(position) FROM (SELECT position, at FROM log WHERE tenant = $1 ORDER BY position LIMIT $3) oldest
                WHERE at < $2 AND position < (SELECT position FROM heads WHERE tenant = $1))
            RETURNING position";
        Ok(self.rows(sql(delete, values![tenant, before, limit])).await?.len())
    }
}

pub(super) fn append(tenant: TenantKey, entries: &[Entry]) -> Sql {
    const COLUMNS: &str = "position, tag, at, conversation_id, user_id, event";
    let rows = entries.iter().map(|Entry { cursor, at, event }| {
        let (conversation, user) = match event.audience() {
            Audience::Nobody => (None, None),
            Audience::Members(conversation) | Audience::Joiners(conversation, _) => (Some(conversation), None),
            Audience::Member(conversation, user) => (Some(conversation), Some(user)),
            Audience::User(user) => (None, Some(user)),
        };
        values![cursor.position, cursor.tag, *at, conversation, user, serde_json::to_string(event).ok()]
    });
    sql(format!("INSERT INTO log (tenant, {COLUMNS}) SELECT $1, v.* FROM v"), values![tenant]).over(COLUMNS, rows)
}

pub(super) fn move_head(tenant: TenantKey, head: Head) -> Sql {
    let update = "UPDATE heads SET position = $2, tag = $3, clock = $4 WHERE tenant = $1";
    sql(update, values![tenant, head.cursor.position, head.cursor.tag, head.clock])
}

pub(super) fn read_cursor(row: &mut Row) -> Result<Cursor> {
    Ok(Cursor { position: row.get()?, tag: row.get()? })
}

fn read_entry(row: &mut Row) -> Result<Entry> {
    let (cursor, at) = (read_cursor(row)?, row.get()?);
    Ok(Entry { cursor, at, event: serde_json::from_str(&row.get::<String>()?).map_err(Error::internal)? })
}

/// Only after the database was put back to a time before the tenant was made.
fn tenant_gone() -> Error {
    Code::Unavailable.because("this tenant is no longer in the database")
}
