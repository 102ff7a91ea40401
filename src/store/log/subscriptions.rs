//! The queries with which a socket starts to follow a crowd: by subscribing to an open group, or by resuming with
//! summaries.

use super::{ENTRY, read_entry};
use crate::{
    model::{
        ConversationId, Cursor, Entry, Position, Result, SUMMARY_LAG, SUMMARY_LAG_POSITIONS, Seq, TenantKey, UserId,
    },
    store::{
        Db,
        db::{sql, values},
    },
};

/// How a user stands to a conversation.
#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    Member {
        joined_position: Position,
    },
    /// A moderator has removed them, so they may not look at it even if it is open.
    Removed,
    Stranger,
}

impl Db {
    /// Returns how each user stands to the conversation beside them, in the same order.
    pub async fn relations(&mut self, tenant: TenantKey, pairs: &[(&UserId, ConversationId)]) -> Result<Vec<Relation>> {
        let has_key =
            |row: &str| format!("{row}.user_id = v.user_id AND {row}.tenant = $1 AND {row}.conversation_id = v.id");
        let join_members = self.dialect().left_lookup("members m", &has_key("m"));
        let join_past_members = self.dialect().left_lookup("past_members p", &has_key("p"));
        let select =
            format!("SELECT v.number, m.joined_position, p.was_removed FROM v {join_members} {join_past_members}");
        let rows = pairs.iter().enumerate().map(|(number, &(user, id))| values![number, user, id]);

        let mut relations = vec![Relation::Stranger; pairs.len()];
        for mut row in self.rows(sql(select, values![tenant]).over("number, user_id, id", rows)).await? {
            let number = row.get::<i64>()? as usize;
            let joined_position = row.nullable()?;
            let was_removed = row.nullable()?.unwrap_or(false);
            relations[number] = match joined_position {
                Some(joined_position) => Relation::Member { joined_position },
                None if was_removed => Relation::Removed,
                None => Relation::Stranger,
            };
        }
        Ok(relations)
    }

    /// Returns the entries after `position` that end someone's right to view an open group. It reads the log from there
    /// to its end, which is short unless the node is far behind.
    pub async fn viewing_ends_after(&mut self, tenant: TenantKey, position: Position) -> Result<Vec<Entry>> {
        // An event's JSON begins with the name of its kind.
        let select = format!("SELECT {ENTRY} FROM log l WHERE l.tenant = $1 AND l.position > $2 AND l.event LIKE $3");
        self.all(sql(select, values![tenant, position, r#"{"viewing_ended"%"#]), read_entry).await
    }

    /// Returns the first message, from the one at `from` on, that was sent after `position` in the log.
    pub async fn first_sent_since(&mut self, id: ConversationId, from: Seq, position: Position) -> Result<Option<Seq>> {
        let select = "SELECT seq FROM messages
                      WHERE conversation_id = $1 AND seq >= $2 AND position + 0 > $3
                      ORDER BY seq LIMIT 1";
        self.optional(sql(select, values![id, from, position]), |row| row.get()).await
    }

    /// Returns, for each cursor, the position after which an event's summary may still have been unsent there. For a
    /// cursor that the log does not hold, it returns the cursor's own position.
    pub async fn summary_lag_starts(&mut self, tenant: TenantKey, cursors: &[Cursor]) -> Result<Vec<Position>> {
        let join_log =
            self.dialect().cross_lookup("log l", "l.tenant = $1 AND l.position = v.position AND l.tag = v.tag");
        // The search walks back from the cursor, so it reads only the entries within the lag.
        let select = format!(
            "SELECT v.number, COALESCE((
                 SELECT earlier.position FROM log earlier
                 WHERE earlier.tenant = $1 AND earlier.position < l.position AND earlier.position > l.position - $2
                   AND earlier.at < l.at - $3
                 ORDER BY earlier.position DESC LIMIT 1
             ), l.position - $2)
             FROM v {join_log}"
        );
        let rows = cursors.iter().enumerate().map(|(number, cursor)| values![number, cursor.position, cursor.tag]);
        let lag = SUMMARY_LAG.as_micros() as i64;
        let query = sql(select, values![tenant, SUMMARY_LAG_POSITIONS, lag]).over("number, position, tag", rows);

        let mut starts: Vec<_> = cursors.iter().map(|cursor| cursor.position).collect();
        for mut row in self.rows(query).await? {
            let number = row.get::<i64>()? as usize;
            starts[number] = row.get()?;
        }
        Ok(starts)
    }
}
