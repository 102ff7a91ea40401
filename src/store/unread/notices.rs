//! Decides who is notified of an unread message. Push and the webhook event `message.unread` share the rule, which
//! [`message_to_notify_of`] writes once as SQL.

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

/// Returns SQL for the id of the last message with a `seq` from `first` to `last` that the member `m` should be
/// notified of. It is null if there is none.
///
/// The message must be unread, someone else's, and neither deleted nor still being streamed (`scheme > 0`). The
/// member's settings must ask for it, and they must not be banned or have blocked its sender.
pub(in crate::store) fn message_to_notify_of(first: &str, last: &str) -> String {
    let mentions_member = list_holds("msg.mentions", "'\n' || m.user_id || '\n'");
    let is_not_banned = is_not_banned("m");
    let blocks_sender = blocks("m.tenant", "m.user_id", "msg.sender_id");
    format!(
        "(SELECT msg.id FROM messages msg
          WHERE msg.conversation_id = m.conversation_id AND msg.seq >= {first} AND msg.seq <= {last}
              AND msg.seq > m.read_seq AND msg.counted AND msg.scheme > 0 AND msg.sender_id <> m.user_id
              AND NOT m.muted AND (m.notify = 'all' OR m.notify = 'mentions' AND {mentions_member})
              AND {is_not_banned} AND {blocks_sender} IS NULL
          ORDER BY msg.seq DESC LIMIT 1)"
    )
}

impl Db {
    /// Returns the next `limit` members who should be notified of `message`, in the order they joined, each with the
    /// time they did.
    pub async fn members_to_notify(
        &mut self,
        message: &Message,
        joined_after: Timestamp,
        limit: usize,
    ) -> Result<Vec<(UserId, Timestamp)>> {
        let message_id = message_to_notify_of("$3", "$3");
        let select = format!(
            "SELECT user_id, joined_at FROM members m
             WHERE conversation_id = $1 AND joined_at > $2 AND read_seq < $3 AND {message_id} IS NOT NULL
             ORDER BY joined_at LIMIT $4"
        );
        let query = sql(select, values![message.conversation_id, joined_after, message.seq, limit]);
        self.all(query, |row| Ok((row.get()?, row.get()?))).await
    }

    /// Returns the conversation's last message, from `first` up to the `seq` `last`, that `user` should be notified of.
    pub async fn last_message_to_notify_of(
        &mut self,
        tenant: TenantKey,
        first: &Message,
        last: Seq,
        user: &UserId,
    ) -> Result<Option<Message>> {
        let message = &*MESSAGE;
        let message_id = message_to_notify_of("$3", "$5");
        let select = format!(
            "SELECT {message} FROM messages msg
             WHERE id = (
                 SELECT {message_id} FROM members m
                 WHERE m.user_id = $4 AND m.tenant = $1 AND m.conversation_id = $2)"
        );
        let query = sql(select, values![tenant, first.conversation_id, first.seq, user, last]);
        Ok(self.open_messages(query).await?.pop())
    }
}
