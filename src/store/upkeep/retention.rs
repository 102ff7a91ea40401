//! Finding the messages that have grown too old.

use crate::{
    model::{ConversationId, MessageId, Position, Result, Seq, TenantKey, Timestamp},
    store::{
        Db,
        db::{Row, sql, values},
    },
};

const DATED: &str = "msg.id, msg.seq, msg.created_at, msg.position, msg.scheme";

/// What retention needs to know of a message.
pub struct Dated {
    pub id: MessageId,
    pub seq: Seq,
    /// By the wall clock.
    pub sent_at: Timestamp,
    /// Only these can be out of the order of time. They come before all others.
    pub is_imported: bool,
    pub is_deleted: bool,
}

pub struct Unswept {
    pub conversation: ConversationId,
    pub created_at: Timestamp,
    /// No imported message that follows a younger one is older than this.
    pub strays_from: Timestamp,
    /// The first message that retention has yet to pass.
    pub first: Option<Dated>,
}

impl Db {
    /// Each with its id and period in seconds.
    pub async fn tenants_with_retention(&mut self) -> Result<Vec<(String, i64)>> {
        let select = "SELECT id, retention_seconds FROM tenants WHERE retention_seconds IS NOT NULL";
        self.all(sql(select, []), |row| Ok((row.get()?, row.get()?))).await
    }

    /// The next `limit` conversations in the order they were made.
    pub async fn unswept(
        &mut self,
        tenant: TenantKey,
        after: (Timestamp, ConversationId),
        limit: usize,
    ) -> Result<Vec<Unswept>> {
        let is_first_unswept = "msg.conversation_id = c.id AND msg.seq = c.swept_seq + 1";
        let join_message = self.dialect().left_lookup("messages msg", is_first_unswept);
        let select = format!(
            "SELECT c.id, c.created_at, c.strays_from, {DATED}
             FROM conversations c {join_message}
             WHERE c.tenant = $1 AND c.created_at >= $2 AND (c.created_at > $2 OR c.id > $3)
             ORDER BY c.created_at, c.id LIMIT $4"
        );
        let read = |row: &mut Row| {
            let conversation = row.get()?;
            let created_at = row.get()?;
            let strays_from = row.get()?;
            Ok(Unswept { conversation, created_at, strays_from, first: row.joined(DATED, read_dated)? })
        };
        self.all(sql(select, values![tenant, after.0, after.1, limit]), read).await
    }

    pub async fn dated_messages(&mut self, id: ConversationId, from: Seq, limit: usize) -> Result<Vec<Dated>> {
        let select =
            format!("SELECT {DATED} FROM messages msg WHERE conversation_id = $1 AND seq >= $2 ORDER BY seq LIMIT $3");
        self.all(sql(select, values![id, from, limit]), read_dated).await
    }

    /// Every message up to `seq` is deleted.
    pub async fn mark_swept(&mut self, id: ConversationId, seq: Seq) -> Result<()> {
        let update = "UPDATE conversations SET swept_seq = $2 WHERE id = $1 AND swept_seq < $2";
        self.execute(sql(update, values![id, seq])).await
    }

    pub async fn mark_strays(&mut self, id: ConversationId, from: Timestamp) -> Result<()> {
        self.execute(sql("UPDATE conversations SET strays_from = $2 WHERE id = $1", values![id, from])).await
    }
}

fn read_dated(row: &mut Row) -> Result<Dated> {
    let (id, seq, created_at): (MessageId, _, Timestamp) = (row.get()?, row.get()?, row.get()?);
    let is_imported = row.get::<Position>()? == Position(0);
    let is_deleted = row.get::<i64>()? == 0;
    // The tenant's clock may have been ahead. An id that the hub made holds the wall clock's time.
    let made_at =
        id.0.get_timestamp().filter(|_| !is_imported || created_at.is_misdated()).map(|time| time.to_unix().0 as i64);
    let sent_at = made_at.map_or(created_at, |seconds| created_at.min(Timestamp((seconds + 1) * 1_000_000)));
    Ok(Dated { id, seq, sent_at, is_imported, is_deleted })
}
