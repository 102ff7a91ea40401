//! Who is told of an unread message, by a push or by `message.unread`.

use crate::{
    model::{Message, Result, Seq, TenantKey, Timestamp, UserId},
    store::{
        Db,
        columns::list_holds,
        db::{sql, values},
        messages::MESSAGE,
        people::users::{blocks, is_not_banned},
    },
};

/// SQL for the id of the last message from `first` to `last` that the member `m` is to be told of.
pub(in crate::store) fn last_to_tell(first: &str, last: &str) -> String {
    format!(
        "(SELECT msg.id FROM messages msg WHERE msg.conversation_id = m.conversation_id
          AND msg.seq >= {first} AND msg.seq <= {last} AND msg.seq > m.read_seq AND msg.counted AND msg.scheme > 0
          AND msg.sender_id <> m.user_id AND NOT m.muted AND (m.notify = 'all' OR m.notify = 'mentions' AND {})
          AND {} AND {} IS NULL ORDER BY msg.seq DESC LIMIT 1)",
        list_holds("msg.mentions", "'\n' || m.user_id || '\n'"),
        is_not_banned("m"),
        blocks("m.tenant", "m.user_id", "msg.sender_id")
    )
}

impl Db {
    /// Those who joined after `joined_after` and are to be told of the message, in the order they joined.
    pub async fn members_behind(
        &mut self,
        message: &Message,
        joined_after: Timestamp,
        limit: usize,
    ) -> Result<Vec<(UserId, Timestamp)>> {
        let select = format!(
            "SELECT user_id, joined_at FROM members m
             WHERE conversation_id = $1 AND joined_at > $2 AND read_seq < $3 AND {} IS NOT NULL ORDER BY joined_at LIMIT $4",
            last_to_tell("$3", "$3")
        );
        let query = sql(select, values![message.conversation_id, joined_after, message.seq, limit]);
        self.all(query, |row| Ok((row.get()?, row.get()?))).await
    }

    /// The conversation's last message from `first` on that `user` is to be told of.
    pub async fn last_to_tell(&mut self, tenant: TenantKey, first: &Message, user: &UserId) -> Result<Option<Message>> {
        let select = format!(
            "SELECT {} FROM messages msg WHERE id =
             (SELECT {} FROM members m WHERE m.user_id = $4 AND m.tenant = $1 AND m.conversation_id = $2)",
            *MESSAGE,
            last_to_tell("$3", "$5")
        );
        Ok(self
            .open_messages(sql(select, values![tenant, first.conversation_id, first.seq, user, Seq::MAX]))
            .await?
            .pop())
    }
}
