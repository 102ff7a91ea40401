//! Removing the rows of a deleted conversation. Its `tenant` has been negated, so no tenant's query finds it meanwhile.

use crate::{
    model::{AttachmentId, ConversationId, MessageId, Result},
    store::{
        Db,
        db::{Row, sql, values},
        messages::read_attachment_ids,
        unless_damaged,
    },
};

const MESSAGES_AT_ONCE: usize = 128;
const ROWS_AT_ONCE: usize = 1000;

struct MessageToPurge {
    id: MessageId,
    /// This is `None` if the row's list of them is damaged.
    files: Option<Vec<AttachmentId>>,
}

impl Db {
    pub async fn conversations_to_purge(&mut self, limit: usize) -> Result<Vec<ConversationId>> {
        let select = "SELECT id FROM conversations WHERE tenant < 0 ORDER BY tenant LIMIT $1";
        self.all(sql(select, values![limit]), |row| row.get()).await
    }

    /// Takes one short step, and gives whether it was the last. Any number of nodes may do this at once.
    pub async fn purge(&mut self, id: ConversationId) -> Result<bool> {
        self.begin_write().await?;
        let lock =
            sql("UPDATE conversations SET shown_seq = 0 WHERE id = $1 AND tenant + 0 < 0 RETURNING id", values![id]);
        let is_done =
            self.rows(lock).await?.is_empty() || !(self.purge_messages(id).await? || self.purge_rest(id).await?);
        self.commit().await.map(|()| is_done)
    }

    /// False if there were none. It opens no text, so a message that cannot be decrypted goes like any other.
    async fn purge_messages(&mut self, id: ConversationId) -> Result<bool> {
        let select = "SELECT id, extras FROM messages WHERE conversation_id = $1 AND seq > 0 ORDER BY seq LIMIT $2";
        let read = |row: &mut Row| {
            let id = row.get()?;
            Ok(MessageToPurge { id, files: unless_damaged("list of a message's files", id, read_attachment_ids(row))? })
        };
        let messages = self.all(sql(select, values![id, MESSAGES_AT_ONCE]), read).await?;
        let among = self.dialect().among_given_ids();
        let ids = || messages.iter().map(|message| values![message.id]);
        let reactions = format!(
            "DELETE FROM reactions WHERE (message_id, user_id, emoji) IN (
                SELECT message_id, user_id, emoji FROM reactions WHERE message_id {among} LIMIT $1) RETURNING tenant"
        );
        if self.rows(sql(reactions, values![ROWS_AT_ONCE]).over("id", ids())).await?.len() >= ROWS_AT_ONCE {
            return Ok(true);
        }
        self.expire_files(id, &messages).await?;
        for rows in ["pieces WHERE message_id", "messages WHERE id"] {
            self.execute(sql(format!("DELETE FROM {rows} {among}"), []).over("id", ids())).await?;
        }
        Ok(!messages.is_empty())
    }

    async fn expire_files(&mut self, conversation: ConversationId, messages: &[MessageToPurge]) -> Result<()> {
        const EXPIRE: &str = "UPDATE attachments SET expires_at = 0 WHERE";
        if messages.iter().any(|message| message.files.is_none()) {
            // No index serves this, so it is kept for a message that cannot say which files are its own.
            return self.execute(sql(format!("{EXPIRE} conversation_id = $1"), values![conversation])).await;
        }
        let files = messages.iter().flat_map(|message| message.files.iter().flatten()).map(|&file| values![file]);
        self.execute(sql(format!("{EXPIRE} id {}", self.dialect().among_given_ids()), []).over("id", files)).await
    }

    /// False once the conversation itself is gone.
    async fn purge_rest(&mut self, id: ConversationId) -> Result<bool> {
        for (table, key) in [("past_members", "user_id"), ("recounts", "number"), ("pins", "message_id")] {
            let delete = format!(
                "DELETE FROM {table} WHERE conversation_id = $1
                 AND {key} IN (SELECT {key} FROM {table} WHERE conversation_id = $1 LIMIT $2) RETURNING tenant"
            );
            if self.rows(sql(delete, values![id, ROWS_AT_ONCE])).await?.len() == ROWS_AT_ONCE {
                return Ok(true);
            }
        }
        let unsent = "UPDATE attachments SET expires_at = 0 WHERE expires_at > 0 AND conversation_id = $1";
        self.execute(sql(unsent, values![id])).await?;
        self.execute(sql("DELETE FROM conversations WHERE id = $1", values![id])).await.map(|()| false)
    }
}
