//! Holds the queries that only an import needs.
//!
//! An import saves most rows in the same way as ordinary commands do. This file adds the rest: the record of how far
//! the import has come, the rows that no command writes, and the fresh start of the tenant's event log.

use crate::{
    model::{
        Attachment, AuditEntry, ConversationId, Cursor, Project, Result, TenantKey, Timestamp, UserId, WebhookProgress,
        state::Head, stored::record::DeviceRecord,
    },
    store::{
        Db,
        db::{Sql, Value, sql, values},
        messages::sender_value,
    },
};
use uuid::Uuid;

/// Records how far an import into a tenant has come, so that an interrupted one can go on.
pub struct ImportProgress {
    /// A hash of the file's records, which tells whether a later run has the same file.
    pub fingerprint: [u8; 32],
    /// How many chunks are stored. Each chunk is one transaction.
    pub chunks: i64,
    pub is_done: bool,
}

/// The rows of a chunk that the ordinary saving of commands does not cover.
#[derive(Default)]
pub struct ImportExtras {
    pub user_numbers: Vec<(UserId, i64)>,
    pub last_seen: Vec<(UserId, Timestamp)>,
    pub projects: Vec<Project>,
    pub devices: Vec<DeviceRecord>,
    pub audit: Vec<AuditEntry>,
    /// Each attachment comes with its conversation and its uploader.
    pub attachments: Vec<(ConversationId, Option<UserId>, Attachment)>,
    /// The users who wrote in a conversation of which they are not members.
    pub past_members: Vec<(ConversationId, UserId)>,
}

impl Db {
    pub async fn import_progress(&mut self, tenant: TenantKey) -> Result<Option<ImportProgress>> {
        let select = sql("SELECT fingerprint, chunks, is_done FROM imports WHERE tenant = $1", values![tenant]);
        self.optional(select, |row| {
            Ok(ImportProgress { fingerprint: row.get()?, chunks: row.get()?, is_done: row.get()? })
        })
        .await
    }

    /// Begins a transaction that holds the tenant's write lock (its head row), and may sit idle without being cut
    /// off. Computing the search signatures for a chunk of long texts takes seconds.
    pub async fn lock_head_for_import(&mut self, tenant: TenantKey) -> Result<Head> {
        let head = self.lock_head(tenant).await?;
        if let Some(script) = self.dialect().allow_pauses() {
            self.script(script).await?;
        }
        Ok(head)
    }

    pub async fn save_import_progress(&mut self, tenant: TenantKey, progress: &ImportProgress) -> Result<()> {
        let upsert = "INSERT INTO imports (tenant, fingerprint, chunks, is_done) VALUES ($1, $2, $3, $4)
                      ON CONFLICT (tenant) DO UPDATE SET chunks = $3, is_done = $4";
        let arguments = values![tenant, progress.fingerprint.to_vec(), progress.chunks, progress.is_done];
        self.execute(sql(upsert, arguments)).await
    }

    /// Returns one of `ids` that a conversation, a message or an attachment of any tenant has already.
    pub async fn taken_id(&mut self, ids: &[Uuid]) -> Result<Option<Uuid>> {
        let conditions = ["conversations", "messages", "attachments"]
            .map(|table| format!("(SELECT 1 FROM {table} t WHERE t.id = v.id) = 1"));
        let query = sql(format!("SELECT id FROM v WHERE {} LIMIT 1", conditions.join(" OR ")), []);
        let rows = ids.iter().map(|&id| values![id]);
        self.optional(query.over("id", rows), |row| row.get()).await
    }

    /// Saves the extra rows of a chunk. Call it before the users' other rows are saved: a user whose number is taken
    /// is skipped here, and gets a new number then.
    pub async fn save_import_extras(&mut self, tenant: TenantKey, extras: ImportExtras) -> Result<()> {
        let ImportExtras { user_numbers, last_seen, projects, devices, audit, attachments, past_members } = extras;

        let rows = user_numbers.iter().map(|(user, number)| values![user, *number]);
        self.execute(insert_missing(tenant, "users", "id, number", rows)).await?;

        let rows = projects.iter().map(|project| values![project.id, &project.name, &project.owner_id]);
        self.execute(insert_missing(tenant, "projects", "id, name, owner_id", rows)).await?;

        let rows = past_members.iter().map(|(conversation, user)| values![*conversation, user]);
        self.execute(insert_missing(tenant, "past_members", "conversation_id, user_id", rows)).await?;

        let columns = "id, conversation_id, uploader_id, name, content_type, size";
        let rows = attachments.iter().map(|(conversation, uploader, file)| {
            values![file.id, *conversation, sender_value(uploader.as_ref()), &file.name, &file.content_type, file.size]
        });
        self.execute(insert_missing(tenant, "attachments", columns, rows)).await?;
        let sizes: Vec<_> = attachments.iter().map(|(_, _, file)| file.size).collect();
        self.count_stored(tenant, &sizes).await?;

        if !user_numbers.is_empty() {
            self.advance_sequence("users", "number").await?;
        }
        if !projects.is_empty() {
            self.advance_sequence("projects", "id").await?;
        }

        self.add_to_audit(tenant, &audit).await?;
        self.insert_devices(tenant, &devices).await?;
        self.record_last_seen(tenant, last_seen).await
    }

    /// Makes a column's automatic numbers go on after those that the import has inserted.
    async fn advance_sequence(&mut self, table: &str, column: &str) -> Result<()> {
        if let Some(script) = self.dialect().skip_given_numbers(table, column) {
            self.script(&script).await?;
        }
        Ok(())
    }

    /// Empties the event log and begins it anew at `head`, in the caller's transaction. An import writes no events.
    /// No earlier cursor (a place in the log) matches the new log, so nodes and clients load their state afresh.
    pub async fn restart_log(&mut self, tenant: TenantKey, old_end: Cursor, head: Head) -> Result<()> {
        for webhook in self.webhooks(tenant).await? {
            // A webhook that had caught up loses no events, and must not report that it has.
            if webhook.progress.events == old_end {
                let mut progress = WebhookProgress { events: head.cursor, ..webhook.progress.clone() };
                progress.restart_unread(head.cursor);
                self.save_progress(&webhook, &progress).await?;
            }
        }

        self.execute(sql("DELETE FROM log WHERE tenant = $1", values![tenant])).await?;
        self.begin_log(tenant, head).await?;
        self.restart_pushing(tenant, head.cursor).await
    }
}

/// Builds a statement that inserts `rows` for the tenant, and skips those that conflict with a stored row.
fn insert_missing<const N: usize>(
    tenant: TenantKey,
    table: &str,
    columns: &str,
    rows: impl Iterator<Item = [Value; N]>,
) -> Sql {
    // Without a `WHERE`, SQLite would take the `ON` for that of a join.
    let insert =
        format!("INSERT INTO {table} (tenant, {columns}) SELECT $1, v.* FROM v WHERE TRUE ON CONFLICT DO NOTHING");
    sql(insert, values![tenant]).over(columns, rows)
}
