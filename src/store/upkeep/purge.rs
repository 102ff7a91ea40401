//! Removes the rows of a deleted conversation, in steps that are short enough to hold up no one. Its `tenant` has been
//! negated, so no tenant's query finds it meanwhile. Its files are only marked for removal, by an `expires_at` of 0.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

use crate::{
    model::{AttachmentId, ConversationId, MessageId, Result, Seq, UserId},
    store::{
        Db,
        db::{Row, sql, values},
        messages::read_attachment_ids,
        unless_damaged,
    },
};
use foldhash::HashMap;

/// How many messages one step deletes.
const MESSAGES_AT_ONCE: usize = 128;
/// How many rows one step deletes from a table of small rows, such as reactions.
const ROWS_AT_ONCE: usize = 1000;

/// Says how far the purge of one conversation has come. Postgres keeps deleted rows while an older snapshot is held,
/// and a step that started at the beginning would pass over all of them again.
#[derive(Default)]
pub struct PurgeProgress {
    last_message: Option<Seq>,
    /// Maps each of the next messages to the last user whose reaction to it was deleted.
    last_reactors: HashMap<MessageId, UserId>,
    are_messages_gone: bool,
    last_past_member: Option<UserId>,
    /// A restore or a failover may bring rows back, so the purge ends with a second pass from the beginning.
    is_second_pass: bool,
}

struct MessageToPurge {
    id: MessageId,
    seq: Seq,
    /// The message's attachments, or `None` if the row's list of them is damaged.
    files: Option<Vec<AttachmentId>>,
}

impl Db {
    pub async fn conversations_to_purge(&mut self, limit: usize) -> Result<Vec<ConversationId>> {
        let select = "SELECT id FROM conversations WHERE tenant < 0 ORDER BY tenant LIMIT $1";
        self.all(sql(select, values![limit]), |row| row.get()).await
    }

    /// Takes one short step, and returns whether it was the last. Any number of nodes may do this at once.
    pub async fn purge(&mut self, id: ConversationId, progress: &mut PurgeProgress) -> Result<bool> {
        self.begin_write().await?;
        // This finds no row if another node has finished the job.
        let lock =
            format!("SELECT id FROM conversations WHERE id = $1 AND tenant + 0 < 0 {}", self.dialect().for_update());
        let exists = !self.rows(sql(lock, values![id])).await?.is_empty();
        let has_more = exists && self.purge_rows(id, progress).await?;
        self.commit().await?;
        Ok(!has_more)
    }

    /// Takes one step, and returns false once the conversation itself is gone.
    async fn purge_rows(&mut self, id: ConversationId, progress: &mut PurgeProgress) -> Result<bool> {
        if !progress.are_messages_gone && self.purge_messages(id, progress).await? {
            return Ok(true);
        }
        progress.are_messages_gone = true;
        if self.purge_past_members(id, progress).await? {
            return Ok(true);
        }
        if !progress.is_second_pass {
            *progress = PurgeProgress { is_second_pass: true, ..PurgeProgress::default() };
            return Ok(true);
        }
        self.purge_rest(id).await
    }

    /// Takes one step in deleting the oldest messages, and returns false if there were none. It opens no text, so a
    /// message that cannot be decrypted goes like any other.
    async fn purge_messages(&mut self, id: ConversationId, progress: &mut PurgeProgress) -> Result<bool> {
        let select =
            "SELECT id, seq, extras FROM messages WHERE conversation_id = $1 AND seq > $2 ORDER BY seq LIMIT $3";
        let after = progress.last_message.unwrap_or(Seq(0));
        let messages = self.all(sql(select, values![id, after, MESSAGES_AT_ONCE]), read_message_to_purge).await?;
        let Some(last) = messages.last() else { return Ok(false) };

        // The messages stay until their reactions are gone, which may take several steps.
        if self.purge_reactions(&messages, &mut progress.last_reactors).await? {
            return Ok(true);
        }

        self.expire_files(id, &messages).await?;
        let among_ids = self.dialect().among_given_ids();
        // The reactions are named again, so that none is left behind whatever `progress` says.
        for (table, column) in [("reactions", "message_id"), ("pieces", "message_id"), ("messages", "id")] {
            let delete = format!("DELETE FROM {table} WHERE {column} {among_ids}");
            self.execute(sql(delete, []).over("id", messages.iter().map(|message| values![message.id]))).await?;
        }
        progress.last_message = Some(last.seq);
        progress.last_reactors.clear();
        Ok(true)
    }

    /// Deletes a page of the reactions to `messages`, and returns whether more may follow.
    async fn purge_reactions(
        &mut self,
        messages: &[MessageToPurge],
        last_reactors: &mut HashMap<MessageId, UserId>,
    ) -> Result<bool> {
        let join_reactions = self.dialect().cross_lookup("reactions r", "r.message_id = v.id AND r.user_id >= v.low");
        let delete = format!(
            "DELETE FROM reactions
             WHERE (message_id, user_id, emoji) IN (
                 SELECT r.message_id, r.user_id, r.emoji FROM v {join_reactions} LIMIT $1)
             RETURNING message_id, user_id"
        );
        let rows = messages.iter().map(|message| {
            let last_reactor = last_reactors.get(&message.id).map_or("", |user| user);
            values![message.id, last_reactor]
        });
        let query = sql(delete, values![ROWS_AT_ONCE]).over("id, low", rows);
        let mut deleted: Vec<(MessageId, UserId)> = self.all(query, |row| Ok((row.get()?, row.get()?))).await?;

        let is_full = deleted.len() >= ROWS_AT_ONCE;
        // In this order, each message's greatest user is the one that stays in the map.
        deleted.sort_unstable();
        last_reactors.extend(deleted);
        Ok(is_full)
    }

    /// Deletes a page of the conversation's former members, and returns whether more may follow.
    async fn purge_past_members(&mut self, id: ConversationId, progress: &mut PurgeProgress) -> Result<bool> {
        let delete = "DELETE FROM past_members
            WHERE conversation_id = $1 AND user_id IN (
                SELECT user_id FROM past_members WHERE conversation_id = $1 AND user_id > $2 ORDER BY user_id LIMIT $3)
            RETURNING user_id";
        let after = progress.last_past_member.as_ref().map_or("", |user| user);
        let deleted: Vec<UserId> = self.all(sql(delete, values![id, after, ROWS_AT_ONCE]), |row| row.get()).await?;

        let is_full = deleted.len() == ROWS_AT_ONCE;
        if is_full {
            progress.last_past_member = deleted.into_iter().max();
        }
        Ok(is_full)
    }

    /// Marks the files of `messages` for removal.
    async fn expire_files(&mut self, conversation: ConversationId, messages: &[MessageToPurge]) -> Result<()> {
        const EXPIRE: &str = "UPDATE attachments SET expires_at = 0 WHERE";
        if messages.iter().any(|message| message.files.is_none()) {
            // No index serves this, so it is kept for a message that cannot say which files are its own.
            return self.execute(sql(format!("{EXPIRE} conversation_id = $1"), values![conversation])).await;
        }
        let files = messages.iter().flat_map(|message| message.files.iter().flatten()).map(|&file| values![file]);
        let update = format!("{EXPIRE} id {}", self.dialect().among_given_ids());
        self.execute(sql(update, []).over("id", files)).await
    }

    /// Takes one step in deleting the few rows that are left, and returns false once the conversation itself is
    /// gone.
    async fn purge_rest(&mut self, id: ConversationId) -> Result<bool> {
        for (table, key) in [("recounts", "number"), ("pins", "message_id")] {
            let delete = format!(
                "DELETE FROM {table}
                 WHERE conversation_id = $1
                     AND {key} IN (SELECT {key} FROM {table} WHERE conversation_id = $1 LIMIT $2)
                 RETURNING tenant"
            );
            if self.rows(sql(delete, values![id, ROWS_AT_ONCE])).await?.len() == ROWS_AT_ONCE {
                return Ok(true);
            }
        }

        let expire_unsent = "UPDATE attachments SET expires_at = 0 WHERE expires_at > 0 AND conversation_id = $1";
        self.execute(sql(expire_unsent, values![id])).await?;
        self.execute(sql("DELETE FROM conversations WHERE id = $1", values![id])).await?;
        Ok(false)
    }
}

fn read_message_to_purge(row: &mut Row) -> Result<MessageToPurge> {
    let id = row.get()?;
    let seq = row.get()?;
    let files = unless_damaged("list of a message's files", id, read_attachment_ids(row))?;
    Ok(MessageToPurge { id, seq, files })
}
