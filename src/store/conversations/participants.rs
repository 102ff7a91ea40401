//! Reads the first members of several conversations at once, each with their number of unread messages, for the answers
//! that show a conversation with its participants.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use super::members::{SEEN, among_first, member_columns, read_member};
use crate::{
    model::{ConversationId, Member, Result, UserId},
    store::{
        Db,
        db::{Dialect, Row, sql, values},
    },
};

/// A member, with what they have unread as far as others may know.
pub struct Participant {
    pub conversation: ConversationId,
    pub member: Member,
    /// Counts from the read receipt that others see, which can differ from the member's own read marker.
    pub unread_by_receipt: i64,
}

impl Db {
    /// Returns the first `count` members of each conversation, and also `user` wherever they are a member, in no order.
    pub async fn participants(
        &mut self,
        ids: &[ConversationId],
        count: i64,
        user: &UserId,
    ) -> Result<Vec<Participant>> {
        let is_among_first = among_first("v.id", count);
        let others = select_participants(self.dialect(), &format!("{is_among_first} AND m.user_id <> $1"));
        let own =
            select_participants(self.dialect(), "m.user_id = $1 AND m.tenant = c.tenant AND m.conversation_id = v.id");

        let rows = ids.iter().map(|&id| values![id]);
        let query = sql(format!("{others} UNION ALL {own}"), values![user]).over("id", rows);
        self.all(query, read_participant).await
    }
}

/// Returns a query for the members `m` who match `condition`.
///
/// A member's public receipt is nearly always at their own read marker, and then the stored count serves. Otherwise
/// the messages above the receipt are counted.
fn select_participants(dialect: Dialect, condition: &str) -> String {
    let member = member_columns();
    let seen = &*SEEN;
    let join_members = dialect.cross_lookup("members m", condition);
    format!(
        "SELECT v.id, {member},
             CASE WHEN m.receipt_seq = m.read_seq THEN c.counted - {seen} ELSE (
                 SELECT count(*) FROM messages
                 WHERE conversation_id = v.id AND seq > m.receipt_seq AND counted AND sender_id <> m.user_id
             ) END
         FROM v CROSS JOIN conversations c {join_members} CROSS JOIN users u
         WHERE c.id = v.id AND u.tenant = m.tenant AND u.id = m.user_id"
    )
}

fn read_participant(row: &mut Row) -> Result<Participant> {
    Ok(Participant { conversation: row.get()?, member: read_member(row)?, unread_by_receipt: row.get()? })
}
