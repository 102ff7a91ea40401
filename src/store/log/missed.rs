//! The entries of the log that are addressed to a user, or to a conversation that they are in now and had joined by then.

use super::{ENTRY, read_entry};
use crate::{
    model::{Entry, Position, Result, TenantKey, UserId},
    store::{
        Db,
        db::{Row, Sql, sql, values},
    },
};

/// Every so many messages of a conversation, one is in the index `messages_signposts`.
const SIGNPOSTS_APART: i64 = 32;

#[derive(Clone, Copy)]
pub struct Missed<'a> {
    pub user: &'a UserId,
    pub after: Position,
    pub until: Position,
}

impl Db {
    /// The first `limit`, in order.
    pub async fn first_missed(&mut self, tenant: TenantKey, missed: Missed<'_>, limit: usize) -> Result<Vec<Entry>> {
        self.all(select(tenant, &[missed], "ORDER BY 2", limit), |row| Ok(read_numbered(row)?.1)).await
    }

    /// Each user's, in order. `None` if they are more than `limit` together. Up to 128 users.
    pub async fn all_missed(
        &mut self,
        tenant: TenantKey,
        missed: &[Missed<'_>],
        limit: usize,
    ) -> Result<Option<Vec<Vec<Entry>>>> {
        let mut rows = self.rows(select(tenant, missed, "", limit + 1)).await?;
        if rows.len() > limit {
            return Ok(None);
        }
        let mut found = vec![Vec::new(); missed.len()];
        for row in &mut rows {
            let (number, entry) = read_numbered(row)?;
            found[number].extend(entry.is_for(missed[number].user).then_some(entry));
        }
        found.iter_mut().for_each(|entries| entries.sort_unstable_by_key(|entry| entry.cursor.position));
        Ok(Some(found))
    }
}

fn read_numbered(row: &mut Row) -> Result<(usize, Entry)> {
    Ok((row.get::<i64>()? as usize, read_entry(row)?))
}

fn select(tenant: TenantKey, missed: &[Missed], order: &str, limit: usize) -> Sql {
    const SINCE: &str = "CASE WHEN m.joined_position > v.low THEN m.joined_position - 1 ELSE v.low END";
    const HAD_JOINED: &str = "l.position >= (
        SELECT joined_position FROM members
        WHERE tenant = $1 AND user_id = v.user_id AND conversation_id = l.conversation_id)";
    // With more conversations than the span is worth, it is cheaper to walk the log.
    const HAS_MANY: &str = "(SELECT 1 FROM members WHERE tenant = $1 AND user_id = v.user_id LIMIT 1 OFFSET $3) = 1";
    // As bounds for the indexes, since SQLite would test a plain condition on each row.
    let members = format!("m.tenant = $1 AND m.user_id = CASE WHEN {HAS_MANY} THEN NULL ELSE v.user_id END");
    let high_if_many = format!("CASE WHEN {HAS_MANY} THEN v.high ELSE 0 END");
    let last_signpost = |position: &str| {
        format!(
            "COALESCE((SELECT seq FROM messages
                WHERE conversation_id = m.conversation_id AND seq % {SIGNPOSTS_APART} = 0 AND position <= {position}
                ORDER BY position DESC, seq DESC LIMIT 1), 0)"
        )
    };
    let first = last_signpost(SINCE);
    let last = last_signpost("v.high");
    // The sends to their conversations, all else that happened there, both of these by a walk of the log, and what
    // is for them alone. The last part reads `own` from its index, or SQLite would walk the tenant's whole log.
    let text = format!(
        "SELECT v.number, {ENTRY} FROM v
         CROSS JOIN members m ON ({members} AND (
             SELECT position FROM messages WHERE conversation_id = m.conversation_id ORDER BY seq DESC LIMIT 1) > v.low)
         CROSS JOIN messages msg ON (msg.conversation_id = m.conversation_id
             AND msg.seq > {first} AND msg.seq < {last} + {SIGNPOSTS_APART}
             AND msg.position > {SINCE} AND msg.position <= v.high)
         CROSS JOIN log l ON (l.tenant = $1 AND l.position = msg.position)
         UNION ALL
         SELECT v.number, {ENTRY} FROM v CROSS JOIN members m ON ({members})
         CROSS JOIN log l ON (l.conversation_id = m.conversation_id AND l.user_id IS NULL AND NOT l.is_send
             AND l.position > {SINCE} AND l.position <= v.high)
         UNION ALL
         SELECT v.number, {ENTRY} FROM v
         CROSS JOIN log l ON (l.tenant = $1 AND l.position > v.low AND l.position <= {high_if_many})
         WHERE l.user_id IS NULL AND {HAD_JOINED}
         UNION ALL
         SELECT v.number, {ENTRY} FROM v
         CROSS JOIN log own ON (own.tenant = $1 AND own.user_id = v.user_id
             AND own.position > v.low AND own.position <= v.high)
         CROSS JOIN log l ON (l.tenant = $1 AND l.position = own.position)
         WHERE l.conversation_id IS NULL OR {HAD_JOINED}
         {order} LIMIT $2"
    );
    let span = missed.iter().map(|it| it.until.0 - it.after.0).max().unwrap_or(0);
    let rows = missed.iter().enumerate().map(|(number, it)| values![number, it.user, it.after, it.until]);
    sql(text, values![tenant, limit, span / 4]).over("number, user_id, low, high", rows)
}
