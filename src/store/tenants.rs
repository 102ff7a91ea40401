use super::{
    Db,
    db::{Row, sql, values},
};
use crate::model::*;

const SETTINGS: &str =
    "messaging_enabled, guests_enabled, clients_create_conversations, clients_send_messages, share_emails";

pub struct TenantRecord {
    pub key: TenantKey,
    pub id: String,
    pub revision: i64,
    pub settings: Settings,
}

/// What a node compares with its own view on each tick.
pub struct TenantStatus {
    pub key: TenantKey,
    pub revision: i64,
    pub head: Cursor,
}

impl Db {
    /// Creates a tenant with an empty log, in the caller's transaction. `None` if the id is taken.
    pub async fn insert_tenant(&mut self, id: &str) -> Result<Option<TenantKey>> {
        let now = Timestamp::now();
        let insert = "INSERT INTO tenants (id, created_at) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING tenant";
        let Some(key) = self.optional(sql(insert, values![id, now]), |row| row.get()).await? else { return Ok(None) };
        self.begin_log(key, now).await?;
        Ok(Some(key))
    }

    pub async fn tenant(&mut self, id: &str) -> Result<Option<TenantRecord>> {
        let select = format!("SELECT tenant, id, revision, {SETTINGS} FROM tenants WHERE id = $1");
        self.optional(sql(select, values![id]), read_tenant).await
    }

    pub async fn tenant_statuses(&mut self, tenants: &[TenantKey]) -> Result<Vec<TenantStatus>> {
        let select = "SELECT t.tenant, t.revision, h.position, h.tag FROM v CROSS JOIN tenants t CROSS JOIN heads h
                      WHERE t.tenant = v.tenant AND h.tenant = v.tenant";
        let query = sql(select, []).over("tenant", tenants.iter().map(|&tenant| values![tenant]));
        self.all(query, |row| {
            Ok(TenantStatus { key: row.get()?, revision: row.get()?, head: super::log::read_cursor(row)? })
        })
        .await
    }

    pub async fn update_settings(&mut self, tenant: TenantKey, patch: &SettingsPatch) -> Result<()> {
        let update = "UPDATE tenants SET revision = revision + 1,
            messaging_enabled = COALESCE($2, messaging_enabled), guests_enabled = COALESCE($3, guests_enabled),
            clients_create_conversations = COALESCE($4, clients_create_conversations),
            clients_send_messages = COALESCE($5, clients_send_messages), share_emails = COALESCE($6, share_emails)
            WHERE tenant = $1";
        let arguments = values![
            tenant,
            patch.messaging_enabled,
            patch.guests_enabled,
            patch.clients_create_conversations,
            patch.clients_send_messages,
            patch.share_emails,
        ];
        self.execute(sql(update, arguments)).await
    }
}

fn read_tenant(row: &mut Row) -> Result<TenantRecord> {
    Ok(TenantRecord {
        key: row.get()?,
        id: row.get()?,
        revision: row.get()?,
        settings: Settings {
            messaging_enabled: row.get()?,
            guests_enabled: row.get()?,
            clients_create_conversations: row.get()?,
            clients_send_messages: row.get()?,
            share_emails: row.get()?,
        },
    })
}
