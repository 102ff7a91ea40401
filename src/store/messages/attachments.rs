//! The queries for the rows of uploaded files, whose bytes are stored elsewhere. A row exists before its file and goes
//! after it, so no file is ever forgotten. Its `expires_at` is a time while the upload waits to be sent, null once a
//! message holds it, and 0 once it is to be removed.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

use super::{read_sender, sender_value};
use crate::{
    model::{Attachment, AttachmentId, Result, TenantKey, Timestamp, Upload},
    store::{
        Db,
        db::{Row, sql, values},
    },
};

/// The columns that [`read_attachment`] reads, from the table `a`.
const ATTACHMENT: &str = "a.id, a.name, a.size, a.content_type";

impl Db {
    /// Records an upload before its first byte is stored. It records nothing and returns false if the uploader already
    /// has `most_unsent` others that wait to be sent.
    pub async fn begin_upload(&mut self, tenant: TenantKey, upload: &Upload, most_unsent: Option<i64>) -> Result<bool> {
        let insert =
            "INSERT INTO attachments (id, tenant, conversation_id, uploader_id, name, content_type, expires_at)
            SELECT $1, $2, $3, $4, $5, $6, $7";
        let Upload { attachment: file, conversation, uploader, expires_at } = upload;
        let uploader = sender_value(uploader.as_ref());
        let mut insert =
            sql(insert, values![file.id, tenant, *conversation, uploader, &file.name, &file.content_type, *expires_at]);
        if let Some(most_unsent) = most_unsent {
            let now = insert.argument(Timestamp::now());
            let most_unsent = insert.argument(most_unsent);
            insert.push(format!(
                "WHERE (
                     SELECT count(*) FROM attachments WHERE uploader_id = $4 AND tenant = $2 AND expires_at > {now}
                 ) < {most_unsent}"
            ));
        }
        insert.push("RETURNING id");
        Ok(!self.rows(insert).await?.is_empty())
    }

    /// Marks an upload for removal. Its uploader has not been told its id, so no message can hold it.
    pub async fn abandon_upload(&mut self, id: AttachmentId) -> Result<()> {
        self.execute(sql("UPDATE attachments SET expires_at = 0 WHERE id = $1", values![id])).await
    }

    /// Returns those of `ids` that are completely uploaded, and are neither sent nor marked for removal.
    pub(in crate::store) async fn uploads(&mut self, ids: &[AttachmentId]) -> Result<Vec<Upload>> {
        let select = format!(
            "SELECT {ATTACHMENT}, a.conversation_id, a.uploader_id, a.expires_at FROM v CROSS JOIN attachments a
             WHERE a.id = v.id AND a.size IS NOT NULL AND a.expires_at + 0 > 0"
        );
        let mut rows = self.rows(sql(select, []).over("id", ids.iter().map(|&id| values![id]))).await?;
        let read = |row: &mut Row| {
            let attachment = self.linked(read_attachment(row)?);
            Ok(Upload { attachment, conversation: row.get()?, uploader: read_sender(row)?, expires_at: row.get()? })
        };
        rows.iter_mut().map(read).collect()
    }

    /// Returns the attachment if it belongs to a message that is not deleted.
    pub async fn sent_attachment(&mut self, id: AttachmentId) -> Result<Option<Attachment>> {
        let select = format!("SELECT {ATTACHMENT} FROM attachments a WHERE id = $1 AND expires_at IS NULL");
        self.optional(sql(select, values![id]), read_attachment).await
    }

    /// Returns up to `limit` files that are marked for removal or were not sent in time, each with its tenant.
    pub async fn expired_attachments(&mut self, limit: usize) -> Result<Vec<(TenantKey, AttachmentId)>> {
        let select = "SELECT tenant, id FROM attachments WHERE expires_at < $1 ORDER BY expires_at LIMIT $2";
        self.all(sql(select, values![Timestamp::now(), limit]), |row| Ok((row.get()?, row.get()?))).await
    }

    /// Marks those of `ids` for removal that are still expired, and returns them. It takes the tenant's write lock
    /// meanwhile, so that no send can be claiming one.
    pub async fn mark_attachments_for_removal(
        &mut self,
        tenant: TenantKey,
        ids: &[AttachmentId],
    ) -> Result<Vec<AttachmentId>> {
        self.lock_head(tenant).await?;
        // A writer may have cached one of them as an upload that can still be sent.
        if !self.uploads(ids).await?.is_empty() {
            self.outdate_caches(tenant).await?;
        }

        let update = "UPDATE attachments SET expires_at = 0
            WHERE id IN (SELECT id FROM v) AND expires_at + 0 < $1
            RETURNING id";
        let query = sql(update, values![Timestamp::now()]).over("id", ids.iter().map(|&id| values![id]));
        let condemned = self.all(query, |row| row.get()).await?;
        self.commit().await?;
        Ok(condemned)
    }

    /// Deletes the rows, and takes their sizes off the tenant's total. Call it only once their files are gone.
    pub async fn delete_attachment_rows(&mut self, tenant: TenantKey, ids: &[AttachmentId]) -> Result<()> {
        self.begin_write().await?;
        let delete = "DELETE FROM attachments WHERE id IN (SELECT id FROM v) RETURNING -COALESCE(size, 0)";
        let query = sql(delete, []).over("id", ids.iter().map(|&id| values![id]));
        let negated_sizes = self.all(query, |row| row.get()).await?;
        self.count_stored(tenant, &negated_sizes).await?;
        self.commit().await
    }

    /// Adds the URL that the attachment can be downloaded from.
    pub(in crate::store) fn linked(&self, attachment: Attachment) -> Attachment {
        Attachment { url: Some(self.store().link_to(attachment.id)), ..attachment }
    }
}

fn read_attachment(row: &mut Row) -> Result<Attachment> {
    Ok(Attachment { id: row.get()?, name: row.get()?, size: row.get()?, content_type: row.get()?, url: None })
}
