//! The queries for a tenant's own row, which holds its credentials and settings. Secrets are sealed (encrypted) in the
//! row, and opened when it is read.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use super::{
    Db,
    columns::set_from,
    db::{Row, Value, sql, values},
    log::read_head,
};
use crate::{
    auth::{TokenTrust, Trust},
    model::{
        Cursor, DEFAULT_TENANT, Error, MessageCheck, Position, RateLimits, Result, Settings, TenantKey, Timestamp,
        limits, state,
    },
};
use std::ops::Range;

/// The columns that [`Db::save_tenant`] leaves alone.
const FIXED: &str = "tenant, id, stamp, created_at";
/// The columns that [`Db::save_tenant`] writes, in the order of its values and of `read_tenant`.
const CHANGING: &str = "sealed_jwt_secret, jwks_url, jwt_issuer, jwt_audience, server_key_hash, rate_limits, \
    messaging_enabled, guests_enabled, clients_create_conversations, clients_send_messages, share_emails, \
    retention_seconds, clients_add_members, clients_edit_messages, clients_upload_files, blocked_words, \
    push_contact, push_delay_seconds, push_preview, user_upload_bytes_per_day, guest_upload_bytes_per_day, \
    all_guests_upload_bytes_per_day, tenant_upload_bytes_per_day, tenant_stored_bytes, sealed_check";

/// The range that a new tenant's key is drawn from. The key is random because, after a restore, a counter would hand
/// out the key of a lost tenant, whose credentials running nodes still trust.
const RANDOM_KEYS: Range<i64> = 1 << 32..1 << 47;
const DEFAULT_TENANT_KEY: i64 = 1;

/// A tenant's row, with its secrets opened.
pub struct TenantRecord {
    pub key: TenantKey,
    pub id: String,
    /// A random number that is drawn anew with each change of the row, so that nodes notice the change.
    pub stamp: i64,
    pub created_at: Timestamp,
    /// Says which tokens and server key are accepted. It is empty for the default tenant, which the node's settings
    /// configure.
    pub trust: Trust,
    /// This is `None` if the node's limits apply.
    pub rate_limits: Option<RateLimits>,
    pub settings: Settings,
    /// The endpoint that is asked about each message, if there is one.
    pub check: Option<MessageCheck>,
}

/// What a node compares with its own view on each tick, to notice changed settings and new log entries.
pub struct TenantStatus {
    pub key: TenantKey,
    pub stamp: i64,
    pub head: state::Head,
}

impl Db {
    /// Creates a tenant with an empty log, in the caller's transaction. Returns false if the id is taken.
    pub async fn insert_tenant(&mut self, id: &str) -> Result<bool> {
        let now = Timestamp::now();
        let key = TenantKey(if id == DEFAULT_TENANT { DEFAULT_TENANT_KEY } else { rand::random_range(RANDOM_KEYS) });
        let insert = "INSERT INTO tenants (tenant, id, created_at,
                user_upload_bytes_per_day, guest_upload_bytes_per_day, all_guests_upload_bytes_per_day)
            VALUES ($1, $2, $3, $4, $5, $6)
            ON CONFLICT DO NOTHING
            RETURNING id";
        let row = values![
            key,
            id,
            now,
            limits::USER_UPLOAD_BYTES_PER_DAY,
            limits::GUEST_UPLOAD_BYTES_PER_DAY,
            limits::ALL_GUESTS_UPLOAD_BYTES_PER_DAY
        ];
        if self.rows(sql(insert, row)).await?.is_empty() {
            return Ok(false);
        }

        let cursor = Cursor { position: Position(0), tag: rand::random() };
        self.begin_log(key, state::Head { cursor, clock: now }).await?;
        Ok(true)
    }

    pub async fn tenant(&mut self, id: &str) -> Result<Option<TenantRecord>> {
        let select = format!("SELECT {FIXED}, {CHANGING} FROM tenants WHERE id = $1");
        let mut rows = self.rows(sql(select, values![id])).await?;
        rows.first_mut().map(|row| self.read_tenant(row)).transpose()
    }

    /// Reads a tenant that is about to be changed. It draws a new stamp, which locks the row until the caller's
    /// transaction ends.
    pub async fn tenant_for_change(&mut self, id: &str) -> Result<Option<TenantRecord>> {
        self.execute(sql("UPDATE tenants SET stamp = $2 WHERE id = $1", values![id, rand::random::<i64>()])).await?;
        self.tenant(id).await
    }

    pub async fn tenants(&mut self) -> Result<Vec<TenantRecord>> {
        let mut rows = self.rows(sql(format!("SELECT {FIXED}, {CHANGING} FROM tenants ORDER BY id"), [])).await?;
        rows.iter_mut().map(|row| self.read_tenant(row)).collect()
    }

    pub async fn tenant_statuses(&mut self, tenants: &[TenantKey]) -> Result<Vec<TenantStatus>> {
        let select = "SELECT t.tenant, t.stamp, h.position, h.tag, h.clock
            FROM v CROSS JOIN tenants t CROSS JOIN heads h
            WHERE t.tenant = v.tenant AND h.tenant = v.tenant";
        let query = sql(select, []).over("tenant", tenants.iter().map(|&tenant| values![tenant]));
        self.all(query, |row| Ok(TenantStatus { key: row.get()?, stamp: row.get()?, head: read_head(row)? })).await
    }

    /// Stores a record that came from [`Self::tenant_for_change`].
    pub async fn save_tenant(&mut self, tenant: &TenantRecord) -> Result<()> {
        let update = format!("UPDATE tenants SET {} FROM v WHERE tenants.tenant = v.tenant", set_from("v", CHANGING));
        let row = self.tenant_values(tenant)?;
        self.execute(sql(update, []).over(format!("tenant, {CHANGING}"), [row])).await
    }

    /// Returns the tenant's key, and then the values for [`CHANGING`].
    fn tenant_values(&self, tenant: &TenantRecord) -> Result<[Value; 26]> {
        let TokenTrust { secret, jwks_url, issuer, audience } = tenant.trust.tokens.clone();
        let settings = &tenant.settings;
        let seal_secret = |secret: String| self.keys().seal(&secret_owner(&tenant.id), &[secret.as_bytes()]);
        let seal_check = |check| self.keys().seal_json(&check_owner(&tenant.id), check);
        Ok(values![
            tenant.key,
            secret.map(seal_secret).transpose()?,
            jwks_url,
            issuer,
            audience,
            tenant.trust.server_key_hash.map(Vec::from),
            tenant.rate_limits.as_ref().map(ToString::to_string),
            settings.messaging_enabled,
            settings.guests_enabled,
            settings.clients_create_conversations,
            settings.clients_send_messages,
            settings.share_emails,
            settings.retention_seconds,
            settings.clients_add_members,
            settings.clients_edit_messages,
            settings.clients_upload_files,
            serde_json::to_string(&settings.blocked_words).map_err(Error::internal)?,
            &settings.push_contact,
            settings.push_delay_seconds,
            settings.push_preview,
            settings.user_upload_bytes_per_day,
            settings.guest_upload_bytes_per_day,
            settings.all_guests_upload_bytes_per_day,
            settings.tenant_upload_bytes_per_day,
            settings.tenant_stored_bytes,
            tenant.check.as_ref().map(seal_check).transpose()?,
        ])
    }

    fn read_tenant(&self, row: &mut Row) -> Result<TenantRecord> {
        let key = row.get()?;
        let id: String = row.get()?;
        let stamp = row.get()?;
        let created_at = row.get()?;

        let sealed_secret = row.nullable::<Vec<u8>>()?;
        let secret = sealed_secret.map(|sealed| self.keys().open_text(&secret_owner(&id), &sealed)).transpose()?;
        let tokens =
            TokenTrust { secret, jwks_url: row.nullable()?, issuer: row.nullable()?, audience: row.nullable()? };
        let trust = Trust { tokens, server_key_hash: row.nullable()? };

        let rate_limits = row.nullable::<String>()?.map(|text| text.parse().map_err(Error::internal)).transpose()?;
        let settings = read_settings(row)?;
        let sealed_check = row.nullable::<Vec<u8>>()?;
        let check = sealed_check.map(|sealed| self.keys().open_json(&check_owner(&id), &sealed)).transpose()?;
        Ok(TenantRecord { key, id, stamp, created_at, trust, rate_limits, settings, check })
    }
}

fn read_settings(row: &mut Row) -> Result<Settings> {
    Ok(Settings {
        messaging_enabled: row.get()?,
        guests_enabled: row.get()?,
        clients_create_conversations: row.get()?,
        clients_send_messages: row.get()?,
        share_emails: row.get()?,
        retention_seconds: row.nullable()?,
        clients_add_members: row.get()?,
        clients_edit_messages: row.get()?,
        clients_upload_files: row.get()?,
        blocked_words: row.json_rows()?,
        push_contact: row.get()?,
        push_delay_seconds: row.get()?,
        push_preview: row.get()?,
        user_upload_bytes_per_day: row.nullable()?,
        guest_upload_bytes_per_day: row.nullable()?,
        all_guests_upload_bytes_per_day: row.nullable()?,
        tenant_upload_bytes_per_day: row.nullable()?,
        tenant_stored_bytes: row.nullable()?,
    })
}

/// Returns what the JWT secret is bound to when it is sealed, so that it cannot be opened in another row.
fn secret_owner(tenant: &str) -> Vec<u8> {
    format!("jwt secret of {tenant}").into_bytes()
}

/// Returns what the message check is bound to when it is sealed, so that it cannot be opened in another row.
fn check_owner(tenant: &str) -> Vec<u8> {
    format!("message check of {tenant}").into_bytes()
}
