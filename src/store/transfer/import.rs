use crate::{
    model::{
        Attachment, AuditEntry, ConversationId, Cursor, Progress, Project, Result, TenantKey, Timestamp, UserId,
        state::Head, stored::record::DeviceRecord,
    },
    store::{
        Db,
        db::{sql, values},
        messages::sender_value,
    },
};
use uuid::Uuid;

pub struct ImportProgress {
    pub fingerprint: [u8; 32],
    pub chunks: i64,
    pub is_done: bool,
}

/// What an import writes that no command does.
#[derive(Default)]
pub struct Sundries {
    pub user_numbers: Vec<(UserId, i64)>,
    pub last_seen: Vec<(UserId, Timestamp)>,

    pub projects: Vec<Project>,
    pub devices: Vec<DeviceRecord>,
    pub audit: Vec<AuditEntry>,
    pub attachments: Vec<(ConversationId, Option<UserId>, Attachment)>,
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

    /// Signing a chunk of long texts takes seconds.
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
        self.execute(sql(upsert, values![tenant, progress.fingerprint.to_vec(), progress.chunks, progress.is_done]))
            .await
    }

    /// One of `ids` that a conversation, a message or an attachment of any tenant has already.
    pub async fn taken_id(&mut self, ids: &[Uuid]) -> Result<Option<Uuid>> {
        let taken = ["conversations", "messages", "attachments"]
            .map(|table| format!("(SELECT 1 FROM {table} t WHERE t.id = v.id) = 1"));
        let query = sql(format!("SELECT id FROM v WHERE {} LIMIT 1", taken.join(" OR ")), []);
        self.optional(query.over("id", ids.iter().map(|&id| values![id])), |row| row.get()).await
    }

    /// Call it before the users' other rows are saved. A user whose number is another's gets a new one then.
    pub async fn save_sundries(&mut self, tenant: TenantKey, sundries: Sundries) -> Result<()> {
        let Sundries { user_numbers, last_seen, projects, devices, audit, attachments, past_members } = sundries;
        let insert = |table: &str, columns: &str| {
            sql(
                format!(
                    "INSERT INTO {table} (tenant, {columns}) SELECT $1, v.* FROM v WHERE TRUE ON CONFLICT DO NOTHING"
                ),
                values![tenant],
            )
        };
        macro_rules! insert {
            ($table:literal, $columns:literal, $rows:expr) => {
                self.execute(insert($table, $columns).over($columns, $rows)).await?
            };
        }
        insert!("users", "id, number", user_numbers.iter().map(|(user, number)| values![user, *number]));

        insert!("projects", "id, name, owner_id", projects.iter().map(|it| values![it.id, &it.name, &it.owner_id]));
        insert!("past_members", "conversation_id, user_id", past_members.iter().map(|(id, user)| values![*id, user]));
        let files = attachments.iter().map(|(conversation, uploader, file)| {
            values![file.id, *conversation, sender_value(uploader.as_ref()), &file.name, &file.content_type, file.size]
        });
        insert!("attachments", "id, conversation_id, uploader_id, name, content_type, size", files);
        let sizes: Vec<_> = attachments.iter().map(|(_, _, file)| file.size).collect();
        self.count_stored(tenant, &sizes).await?;
        for (table, column, is_given) in
            [("users", "number", !user_numbers.is_empty()), ("projects", "id", !projects.is_empty())]
        {
            if let Some(script) = self.dialect().skip_given_numbers(table, column).filter(|_| is_given) {
                self.script(&script).await?;
            }
        }
        self.add_to_audit(tenant, &audit).await?;
        self.insert_devices(tenant, &devices).await?;
        self.record_last_seen(tenant, last_seen).await
    }

    /// Empties the log and begins it anew at `head`, in the caller's transaction. No cursor
    /// of before matches it, so nodes and clients load what the import wrote without events.
    pub async fn restart_log(&mut self, tenant: TenantKey, before: Cursor, head: Head) -> Result<()> {
        // A webhook that had caught up loses nothing, and must not report that it has.
        for hook in self.webhooks(tenant).await?.iter().filter(|hook| hook.progress.events == before) {
            let progress =
                Progress { events: head.cursor, unread: head.cursor, stuck_at: None, ..hook.progress.clone() };
            self.save_progress(hook, &progress).await?;
        }
        self.execute(sql("DELETE FROM log WHERE tenant = $1", values![tenant])).await?;
        self.begin_log(tenant, head).await?;
        self.restart_pushing(tenant, head.cursor).await
    }
}
