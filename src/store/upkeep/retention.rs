//! The queries with which the retention timer finds messages that have grown too old. It sweeps each conversation from
//! its oldest message on, and stores how far it has come. An import can leave strays, which are messages that follow a
//! younger one, and those are tracked apart.

use crate::{
    model::{ConversationId, MessageId, Position, Result, Seq, TenantKey, Timestamp},
    store::{
        Db,
        db::{Row, sql, values},
        messages::signatures::DELETED,
    },
};

/// The columns that [`read_dated`] reads, from the table `msg`.
const DATED: &str = "msg.id, msg.seq, msg.created_at, msg.position, msg.scheme";

const MICROS_PER_SECOND: i64 = 1_000_000;

/// What retention needs to know of a message.
pub struct DatedMessage {
    pub id: MessageId,
    pub seq: Seq,
    /// When it was sent, by the wall clock.
    pub sent_at: Timestamp,
    /// Only imported messages can be out of the order of time. They come before all others.
    pub is_imported: bool,
    pub is_deleted: bool,
}

/// Says where a sweep of one conversation starts.
pub struct SweepStart {
    pub conversation: ConversationId,
    pub created_at: Timestamp,
    /// No imported message that follows a younger one is older than this.
    pub strays_from: Timestamp,
    /// The first message that retention has yet to pass.
    pub first: Option<DatedMessage>,
}

impl Db {
    /// Returns the id and the retention period, in seconds, of each tenant that has one.
    pub async fn tenants_with_retention(&mut self) -> Result<Vec<(String, i64)>> {
        let select = "SELECT id, retention_seconds FROM tenants WHERE retention_seconds IS NOT NULL";
        self.all(sql(select, []), |row| Ok((row.get()?, row.get()?))).await
    }

    /// Returns the next `limit` conversations, in the order they were created.
    pub async fn sweep_starts(
        &mut self,
        tenant: TenantKey,
        after: (Timestamp, ConversationId),
        limit: usize,
    ) -> Result<Vec<SweepStart>> {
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
            Ok(SweepStart { conversation, created_at, strays_from, first: row.joined(DATED, read_dated)? })
        };
        self.all(sql(select, values![tenant, after.0, after.1, limit]), read).await
    }

    /// Returns up to `limit` messages, starting at `from`.
    pub async fn dated_messages(&mut self, id: ConversationId, from: Seq, limit: usize) -> Result<Vec<DatedMessage>> {
        let select =
            format!("SELECT {DATED} FROM messages msg WHERE conversation_id = $1 AND seq >= $2 ORDER BY seq LIMIT $3");
        self.all(sql(select, values![id, from, limit]), read_dated).await
    }

    /// Notes that every message up to `seq` is deleted. The mark never moves back.
    pub async fn mark_swept(&mut self, id: ConversationId, seq: Seq) -> Result<()> {
        let update = "UPDATE conversations SET swept_seq = $2 WHERE id = $1 AND swept_seq < $2";
        self.execute(sql(update, values![id, seq])).await
    }

    /// Notes that the conversation has no stray that is older than `from`.
    pub async fn mark_strays(&mut self, id: ConversationId, from: Timestamp) -> Result<()> {
        self.execute(sql("UPDATE conversations SET strays_from = $2 WHERE id = $1", values![id, from])).await
    }
}

fn read_dated(row: &mut Row) -> Result<DatedMessage> {
    let id = row.get()?;
    let seq = row.get()?;
    let created_at: Timestamp = row.get()?;
    let is_imported = row.get::<Position>()? == Position(0);
    let is_deleted = row.get::<i64>()? == DELETED;

    // `created_at` comes from the tenant's clock, which may have been ahead of the wall clock. An imported message
    // keeps the time that it came with, unless that lies in the future.
    let keeps_its_time = is_imported && !created_at.is_misdated();
    let sent_at = match latest_time_of(id) {
        Some(latest) if !keeps_its_time => created_at.min(latest),
        _ => created_at,
    };
    Ok(DatedMessage { id, seq, sent_at, is_imported, is_deleted })
}

/// Returns the end of the second in which `id` was made. An id that the hub made holds the wall clock's time.
fn latest_time_of(id: MessageId) -> Option<Timestamp> {
    let (seconds, _) = id.0.get_timestamp()?.to_unix();
    Some(Timestamp((seconds as i64 + 1) * MICROS_PER_SECOND))
}
