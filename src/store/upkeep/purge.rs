//! Removes the rows of a deleted conversation, in steps that are short enough to hold up no one. Its `tenant` has been
//! negated, so no tenant's query finds it meanwhile. Its files are only marked for removal, by an `expires_at` of 0.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

use crate::{
    model::{AttachmentId, ConversationId, MessageId, Result},
    store::{
        Db,
        db::{Row, sql, values},
        messages::read_attachment_ids,
        unless_damaged,
    },
};

/// How many messages one step deletes.
const MESSAGES_AT_ONCE: usize = 128;
/// How many rows one step deletes from a table of small rows, such as reactions.
const ROWS_AT_ONCE: usize = 1000;

struct MessageToPurge {
    id: MessageId,
    /// The message's attachments, or `None` if the row's list of them is damaged.
    files: Option<Vec<AttachmentId>>,
}

impl Db {
    pub async fn conversations_to_purge(&mut self, limit: usize) -> Result<Vec<ConversationId>> {
        let select = "SELECT id FROM conversations WHERE tenant < 0 ORDER BY tenant LIMIT $1";
        self.all(sql(select, values![limit]), |row| row.get()).await
    }

    /// Takes one short step, and returns whether it was the last. Any number of nodes may do this at once.
    pub async fn purge(&mut self, id: ConversationId) -> Result<bool> {
        self.begin_write().await?;
        // The update serves to lock the row. It finds none if another node has finished the job.
        let lock = "UPDATE conversations SET shown_seq = 0 WHERE id = $1 AND tenant + 0 < 0 RETURNING id";
        let exists = !self.rows(sql(lock, values![id])).await?.is_empty();
        let has_more = exists && (self.purge_messages(id).await? || self.purge_rest(id).await?);
        self.commit().await?;
        Ok(!has_more)
    }

    /// Takes one step in deleting the oldest messages, and returns false if there were none. It opens no text, so a
    /// message that cannot be decrypted goes like any other.
    async fn purge_messages(&mut self, id: ConversationId) -> Result<bool> {
        let select = "SELECT id, extras FROM messages WHERE conversation_id = $1 AND seq > 0 ORDER BY seq LIMIT $2";
        let messages = self.all(sql(select, values![id, MESSAGES_AT_ONCE]), read_message_to_purge).await?;
        let among_ids = self.dialect().among_given_ids();
        let ids = || messages.iter().map(|message| values![message.id]);

        // The messages stay until all their reactions are gone, which may take several steps.
        let delete_reactions = format!(
            "DELETE FROM reactions
             WHERE (message_id, user_id, emoji) IN (
                 SELECT message_id, user_id, emoji FROM reactions WHERE message_id {among_ids} LIMIT $1)
             RETURNING tenant"
        );
        let deleted = self.rows(sql(delete_reactions, values![ROWS_AT_ONCE]).over("id", ids())).await?.len();
        if deleted >= ROWS_AT_ONCE {
            return Ok(true);
        }

        self.expire_files(id, &messages).await?;
        for (table, column) in [("pieces", "message_id"), ("messages", "id")] {
            let delete = format!("DELETE FROM {table} WHERE {column} {among_ids}");
            self.execute(sql(delete, []).over("id", ids())).await?;
        }
        Ok(!messages.is_empty())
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

    /// Takes one step in deleting what is left after the messages, and returns false once the conversation itself is
    /// gone.
    async fn purge_rest(&mut self, id: ConversationId) -> Result<bool> {
        for (table, key) in [("past_members", "user_id"), ("recounts", "number"), ("pins", "message_id")] {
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
    let files = unless_damaged("list of a message's files", id, read_attachment_ids(row))?;
    Ok(MessageToPurge { id, files })
}
