use super::members::{SEEN, among_first, member_columns, read_member};
use crate::{
    model::{ConversationId, Member, Result, UserId},
    store::{
        Db,
        db::{sql, values},
    },
};

/// A member, with what they have unread as far as others may know: by their public receipt.
pub struct Participant {
    pub conversation: ConversationId,
    pub member: Member,
    pub unread_by_receipt: i64,
}

impl Db {
    /// The first `count` members of each conversation, and `user` in any case. In no order.
    pub async fn participants(
        &mut self,
        ids: &[ConversationId],
        count: i64,
        user: &UserId,
    ) -> Result<Vec<Participant>> {
        // The two markers are nearly always the same, and then the stored count serves.
        let select = |which: String| {
            format!(
                "SELECT v.id, {}, CASE WHEN m.receipt_seq = m.read_seq THEN c.counted - {SEEN} ELSE (
                   SELECT count(*) FROM messages
                   WHERE conversation_id = v.id AND seq > m.receipt_seq AND counted AND sender_id <> m.user_id) END
                 FROM v CROSS JOIN conversations c CROSS JOIN members m ON ({which}) CROSS JOIN users u
                 WHERE c.id = v.id AND u.tenant = m.tenant AND u.id = m.user_id",
                member_columns()
            )
        };
        let others = select(format!("{} AND m.user_id <> $1", among_first("v.id", count)));
        let own = select("m.user_id = $1 AND m.tenant = c.tenant AND m.conversation_id = v.id".into());
        let query =
            sql(format!("{others} UNION ALL {own}"), values![user]).over("id", ids.iter().map(|&id| values![id]));
        self.all(query, |row| {
            Ok(Participant { conversation: row.get()?, member: read_member(row)?, unread_by_receipt: row.get()? })
        })
        .await
    }
}
