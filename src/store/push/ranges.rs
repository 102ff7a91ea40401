//! Stores the messages of large groups for which pushes are yet to be queued. Going through such a group's members
//! takes many steps, so the planner puts the messages here, reads on in the log, and takes the steps in between.
//!
//! A group has at most one range that is begun. Later messages are merged into the ranges that wait behind it, so a
//! busy group adds no rows. In the SQL, `v` is the table of the rows that are passed to `over`.

use super::{MessageRange, PushCause};
use crate::{
    model::{ConversationId, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{Row, Value, sql, values},
    },
};
use uuid::Uuid;

/// A conversation with more members than this is a large group.
const SMALL_CONVERSATION_MEMBERS: i64 = 100;
/// The primary key of `push_ranges`.
const KEY: &str = "tenant, conversation_id, are_new, joined_after";
/// The columns that follow those of [`KEY`].
const MESSAGES: &str = "first_seq, last_seq, position, happened_at";

impl MessageRange {
    fn key(&self, tenant: TenantKey) -> [Value; 4] {
        values![tenant, self.conversation, self.are_new, self.joined_after]
    }
}

impl Db {
    /// Returns those of the ranges' conversations that are large groups.
    pub async fn large_groups_among(&mut self, ranges: &[MessageRange]) -> Result<Vec<ConversationId>> {
        let join_conversations = self.dialect().cross_lookup("conversations c", "c.id = v.id");
        let select = format!("SELECT c.id FROM v {join_conversations} WHERE c.member_count > $1");
        let rows = ranges.iter().map(|range| values![range.conversation]);
        self.all(sql(select, values![SMALL_CONVERSATION_MEMBERS]).over("id", rows), |row| row.get()).await
    }

    /// Stores `ranges`, and merges each into any like it that is not begun. No two may be of the same conversation.
    pub async fn add_push_ranges(&mut self, tenant: TenantKey, ranges: &[MessageRange]) -> Result<()> {
        let merge = merge_messages("push_ranges");
        let upsert = format!(
            "INSERT INTO push_ranges ({KEY}, {MESSAGES}) SELECT * FROM v WHERE TRUE
             ON CONFLICT ({KEY}) DO UPDATE SET {merge}"
        );
        let rows = ranges.iter().map(|range| {
            let MessageRange { first, last, cause, .. } = *range;
            range.key(tenant).into_iter().chain(values![first, last, cause.position, cause.at])
        });
        self.execute(sql(upsert, []).over(format!("{KEY}, {MESSAGES}"), rows)).await
    }

    /// Returns a range of the first group after `after`, in the order of their ids. It is the one that is begun, or
    /// else the oldest.
    pub async fn next_push_range(
        &mut self,
        tenant: TenantKey,
        after: Option<ConversationId>,
    ) -> Result<Option<MessageRange>> {
        let select = format!(
            "SELECT conversation_id, are_new, joined_after, {MESSAGES} FROM push_ranges
             WHERE tenant = $1 AND conversation_id = (
                 SELECT conversation_id FROM push_ranges
                 WHERE tenant = $1 AND conversation_id > $2
                 ORDER BY conversation_id LIMIT 1)
             ORDER BY joined_after DESC, position LIMIT 1"
        );
        let after = after.map_or(Uuid::nil(), |id| id.0);
        self.optional(sql(select, values![tenant, after]), read_range).await
    }

    /// Notes that a range has reached the member who joined at `reached`. With `None` it is finished, and is deleted.
    /// A range into which a message has been merged since it was read stays as it is.
    pub async fn advance_push_range(
        &mut self,
        tenant: TenantKey,
        range: &MessageRange,
        reached: Option<Timestamp>,
    ) -> Result<()> {
        let change = match reached {
            Some(_) => "UPDATE push_ranges SET joined_after = $1",
            None => "DELETE FROM push_ranges",
        };
        let statement = format!("{change} WHERE ({KEY}, position) IN (SELECT * FROM v)");
        let row = range.key(tenant).into_iter().chain(values![range.cause.position]);
        self.execute(sql(statement, values![reached]).over(format!("{KEY}, position"), [row])).await
    }
}

/// Returns the assignments with which an upsert into `table` merges new messages into those of the stored row.
pub(super) fn merge_messages(table: &str) -> String {
    format!(
        "position = excluded.position,
         happened_at = excluded.happened_at,
         first_seq =
             CASE WHEN excluded.first_seq < {table}.first_seq THEN excluded.first_seq ELSE {table}.first_seq END,
         last_seq =
             CASE WHEN excluded.last_seq > {table}.last_seq THEN excluded.last_seq ELSE {table}.last_seq END"
    )
}

fn read_range(row: &mut Row) -> Result<MessageRange> {
    Ok(MessageRange {
        conversation: row.get()?,
        are_new: row.get()?,
        joined_after: row.get()?,
        first: row.get()?,
        last: row.get()?,
        cause: PushCause { position: row.get()?, at: row.get()? },
        is_large: true,
    })
}
