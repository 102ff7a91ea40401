//! Finds the log entries that a user missed, for replay. Those are the entries addressed to the user, or to a
//! conversation that they are in now and had joined by then.
//!
//! In the SQL, `$1` is the tenant, and `v` has a row for each user, who wants the positions above `v.low` up to
//! `v.high`.

use super::{ENTRY, read_entry};
use crate::{
    model::{Entry, Position, Result, TenantKey, UserId},
    store::{
        Db,
        db::{Dialect, Row, Sql, sql, values},
    },
};

/// Every so many messages of a conversation, one is a signpost: it is in the small index `messages_signposts`, which
/// leads from a log position to a `seq`. The number must match that index.
const SIGNPOSTS_APART: i64 = 32;

/// The position after which the member `m` has missed entries: their cursor, or just before they joined if that is
/// later.
const SINCE: &str = "CASE WHEN m.joined_position > v.low THEN m.joined_position - 1 ELSE v.low END";

/// Whether the user is in the conversation of the entry `l`, and had joined it by then.
const HAD_JOINED: &str = "l.position >= (
    SELECT joined_position FROM members
    WHERE tenant = $1 AND user_id = v.user_id AND conversation_id = l.conversation_id)";

/// Whether the user has more than `$3` conversations, so that walking the log is cheaper than visiting each.
///
/// The query has a part for each of the two ways, and this empties the index range of the one that is not taken. It is
/// written into the bounds of that range, since SQLite would test a plain condition on each row.
const HAS_MANY: &str = "(SELECT 1 FROM members WHERE tenant = $1 AND user_id = v.user_id LIMIT 1 OFFSET $3) = 1";

/// Visiting one conversation is taken to cost as much as walking this many entries of the log.
const ENTRIES_PER_CONVERSATION: i64 = 4;

/// The span of the log that a user missed. It excludes `after` and includes `until`.
#[derive(Clone, Copy)]
pub struct MissedSpan<'a> {
    pub user: &'a UserId,
    pub after: Position,
    pub until: Position,
}

impl Db {
    /// Returns the first `limit` entries that one user missed, in the log's order.
    pub async fn first_missed(
        &mut self,
        tenant: TenantKey,
        missed: MissedSpan<'_>,
        limit: usize,
    ) -> Result<Vec<Entry>> {
        // The second column is the position.
        let query = select(self.dialect(), tenant, &[missed], "ORDER BY 2", limit);
        self.all(query, |row| read_numbered(row).map(|(_, entry)| entry)).await
    }

    /// Returns the entries that each of up to 128 users missed, in the log's order. Returns `None` if there are more
    /// than `limit` for all of them together.
    pub async fn all_missed(
        &mut self,
        tenant: TenantKey,
        missed: &[MissedSpan<'_>],
        limit: usize,
    ) -> Result<Option<Vec<Vec<Entry>>>> {
        let mut rows = self.rows(select(self.dialect(), tenant, missed, "", limit + 1)).await?;
        if rows.len() > limit {
            return Ok(None);
        }
        let mut found = vec![Vec::new(); missed.len()];
        for row in &mut rows {
            let (number, entry) = read_numbered(row)?;
            if entry.is_for(missed[number].user) {
                found[number].push(entry);
            }
        }
        for entries in &mut found {
            entries.sort_unstable_by_key(|entry| entry.cursor.position);
        }
        Ok(Some(found))
    }
}

/// Reads a user's index among those asked about, and an entry that they missed.
fn read_numbered(row: &mut Row) -> Result<(usize, Entry)> {
    Ok((row.get::<i64>()? as usize, read_entry(row)?))
}

/// Builds the query for up to `limit` missed entries, each with its user's index in `missed`.
///
/// The first two parts serve users with few conversations, the third serves the other users, and the last serves all.
fn select(dialect: Dialect, tenant: TenantKey, missed: &[MissedSpan], order: &str, limit: usize) -> Sql {
    let members_if_few = format!("m.tenant = $1 AND m.user_id = CASE WHEN {HAS_MANY} THEN NULL ELSE v.user_id END");
    let sends = select_sends(dialect, &members_if_few);
    let other_events = select_other_events(dialect, &members_if_few);
    let log_walk = select_by_walking_log(dialect);
    let personal = select_personal(dialect);
    let text = format!(
        "{sends}
         UNION ALL {other_events}
         UNION ALL {log_walk}
         UNION ALL {personal}
         {order} LIMIT $2"
    );

    let longest_span = missed.iter().map(|span| span.until.0 - span.after.0).max().unwrap_or(0);
    let most_conversations = longest_span / ENTRIES_PER_CONVERSATION;
    let rows = missed.iter().enumerate().map(|(number, span)| values![number, span.user, span.after, span.until]);
    sql(text, values![tenant, limit, most_conversations]).over("number, user_id, low, high", rows)
}

/// Finds the sends to the conversations of the memberships that match `members`.
///
/// Sends are not in the log's index by conversation, so they are found through their messages, which hold their
/// positions. A conversation whose last message is older than the cursor is skipped. In the others, two signposts
/// bound the range of `seq` to read.
fn select_sends(dialect: Dialect, members: &str) -> String {
    let last_send = "SELECT position FROM messages WHERE conversation_id = m.conversation_id ORDER BY seq DESC LIMIT 1";
    let join_members = dialect.cross_lookup("members m", &format!("{members} AND ({last_send}) > v.low"));

    let first = last_signpost(SINCE);
    let last = last_signpost("v.high");
    let is_missed = format!(
        "msg.conversation_id = m.conversation_id
         AND msg.seq > {first} AND msg.seq < {last} + {SIGNPOSTS_APART}
         AND msg.position > {SINCE} AND msg.position <= v.high"
    );
    let join_messages = dialect.cross_lookup("messages msg", &is_missed);
    let join_log = dialect.cross_lookup("log l", "l.tenant = $1 AND l.position = msg.position");
    format!("SELECT v.number, {ENTRY} FROM v {join_members} {join_messages} {join_log}")
}

/// Returns SQL for the `seq` of the last signpost up to `position` in the conversation of `m`, or 0 if there is none.
fn last_signpost(position: &str) -> String {
    format!(
        "COALESCE((
             SELECT seq FROM messages
             WHERE conversation_id = m.conversation_id AND seq % {SIGNPOSTS_APART} = 0 AND position <= {position}
             ORDER BY position DESC, seq DESC LIMIT 1
         ), 0)"
    )
}

/// Finds all but the sends among the shared events of the conversations of the memberships that match `members`.
fn select_other_events(dialect: Dialect, members: &str) -> String {
    let join_members = dialect.cross_lookup("members m", members);
    let is_missed = format!(
        "l.conversation_id = m.conversation_id AND l.user_id IS NULL AND NOT l.is_send
         AND l.position > {SINCE} AND l.position <= v.high"
    );
    let join_log = dialect.cross_lookup("log l", &is_missed);
    format!("SELECT v.number, {ENTRY} FROM v {join_members} {join_log}")
}

/// Finds both sends and other shared events for a user with many conversations, by reading the whole span of the log.
fn select_by_walking_log(dialect: Dialect) -> String {
    let high_if_many = format!("CASE WHEN {HAS_MANY} THEN v.high ELSE 0 END");
    let is_in_span = format!("l.tenant = $1 AND l.position > v.low AND l.position <= {high_if_many}");
    let join_log = dialect.cross_lookup("log l", &is_in_span);
    format!(
        "SELECT v.number, {ENTRY} FROM v {join_log}
         WHERE l.user_id IS NULL AND {HAD_JOINED}"
    )
}

/// Finds the entries that are for the user alone.
///
/// The log is joined twice so that `own` is read from its index alone. Otherwise SQLite would walk the tenant's log.
fn select_personal(dialect: Dialect) -> String {
    let is_own = "own.tenant = $1 AND own.user_id = v.user_id AND own.position > v.low AND own.position <= v.high";
    let join_index = dialect.cross_lookup("log own", is_own);
    let join_log = dialect.cross_lookup("log l", "l.tenant = $1 AND l.position = own.position");
    format!(
        "SELECT v.number, {ENTRY} FROM v {join_index} {join_log}
         WHERE l.conversation_id IS NULL OR {HAD_JOINED}"
    )
}
