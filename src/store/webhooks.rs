use super::{
    Db,
    columns::list,
    db::{Row, Sql, sql, values},
};
use crate::model::*;

const WEBHOOK: &str = "id, tenant, url, events, unread_delay, sealed_secret, created_at, progress, saves";

/// Names a node for as long as it runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CourierId(pub i64);

/// Who delivers to an endpoint.
pub struct Lease {
    pub webhook: WebhookId,
    pub tenant_id: String,
    pub courier: Option<CourierId>,
    pub beat: i64,
}

impl Db {
    pub async fn insert_webhook(&mut self, hook: &Webhook) -> Result<()> {
        let insert = format!("INSERT INTO webhooks ({WEBHOOK}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, 0)");
        let events = list(&hook.events.iter().map(|kind| kind.as_str()).collect::<Vec<_>>());
        let (secret, progress) = (self.seal_webhook_secret(hook)?, progress_value(&hook.progress)?);
        self.execute(sql(
            insert,
            values![hook.id, hook.tenant, &hook.url, events, hook.unread_delay, secret, hook.created_at, progress],
        ))
        .await
    }

    /// The oldest first.
    pub async fn webhooks(&mut self, tenant: TenantKey) -> Result<Vec<Webhook>> {
        self.open_webhooks(sql(
            format!("SELECT {WEBHOOK} FROM webhooks WHERE tenant = $1 ORDER BY id"),
            values![tenant],
        ))
        .await
    }

    /// `None` if it is deleted, or another node's now.
    pub async fn leased_webhook(&mut self, id: WebhookId, courier: CourierId) -> Result<Option<Webhook>> {
        let select = format!("SELECT {WEBHOOK} FROM webhooks WHERE id = $1 AND courier = $2");
        Ok(self.open_webhooks(sql(select, values![id, courier.0])).await?.pop())
    }

    pub async fn delete_webhook(&mut self, tenant: TenantKey, id: WebhookId) -> Result<bool> {
        let delete = "DELETE FROM webhooks WHERE id = $1 AND tenant = $2 RETURNING id";
        Ok(!self.rows(sql(delete, values![id, tenant])).await?.is_empty())
    }

    /// Does nothing if the stored progress is not `hook`'s, as after a takeover or a restore.
    pub async fn save_progress(&mut self, hook: &Webhook, progress: &Progress) -> Result<()> {
        let update = "UPDATE webhooks SET progress = $3, saves = saves + 1 WHERE id = $1 AND saves = $2";
        self.execute(sql(update, values![hook.id, hook.saves, progress_value(progress)?])).await
    }

    pub async fn reseal_webhooks(&mut self, tenant: TenantKey) -> Result<()> {
        for hook in self.webhooks(tenant).await? {
            let update = sql(
                "UPDATE webhooks SET sealed_secret = $2 WHERE id = $1",
                values![hook.id, self.seal_webhook_secret(&hook)?],
            );
            self.execute(update).await?;
        }
        Ok(())
    }

    pub async fn leases(&mut self) -> Result<Vec<Lease>> {
        let select =
            "SELECT w.id, t.id, w.courier, w.beat FROM webhooks w CROSS JOIN tenants t WHERE t.tenant = w.tenant";
        let read = |row: &mut Row| {
            Ok(Lease {
                webhook: row.get()?,
                tenant_id: row.get()?,
                courier: row.nullable()?.map(CourierId),
                beat: row.get()?,
            })
        };
        self.all(sql(select, []), read).await
    }

    /// Takes or renews those of `leases` that no one has touched since they were read, and gives them.
    pub async fn hold_leases(&mut self, leases: &[&Lease], courier: CourierId) -> Result<Vec<WebhookId>> {
        let update =
            "UPDATE webhooks SET courier = $1, beat = beat + 1 WHERE (id, beat) IN (SELECT * FROM v) RETURNING id";
        let query = sql(update, values![courier.0])
            .over("id, beat", leases.iter().map(|lease| values![lease.webhook, lease.beat]));
        self.all(query, |row| row.get()).await
    }

    pub async fn release_leases(&mut self, courier: CourierId) -> Result<()> {
        self.execute(sql("UPDATE webhooks SET courier = NULL WHERE courier = $1", values![courier.0])).await
    }

    /// Those who joined after `joined_after`, have the message unread and have not muted it, in the order they joined.
    pub async fn members_behind(
        &mut self,
        message: &Message,
        joined_after: Timestamp,
        limit: usize,
    ) -> Result<Vec<(UserId, Timestamp)>> {
        let select = "SELECT user_id, joined_at FROM members
            WHERE conversation_id = $1 AND joined_at > $2 AND read_seq < $3 AND NOT muted AND user_id <> $4
            ORDER BY joined_at LIMIT $5";
        let sender = super::messages::sender_value(message.sender_id.as_ref());
        let query = sql(select, values![message.conversation_id, joined_after, message.seq, sender, limit]);
        self.all(query, |row| Ok((row.get()?, row.get()?))).await
    }

    fn seal_webhook_secret(&self, hook: &Webhook) -> Result<Vec<u8>> {
        self.keys().seal(&secret_owner(hook.id), &[hook.secret.as_bytes()])
    }

    async fn open_webhooks(&mut self, query: Sql) -> Result<Vec<Webhook>> {
        let mut rows = self.rows(query).await?;
        let read = |row: &mut Row| {
            let id = row.get()?;
            Ok(Webhook {
                id,
                tenant: row.get()?,
                url: row.get()?,
                events: row.get::<Vec<Word>>()?.iter().filter_map(|name| name.parse().ok()).collect(),
                unread_delay: row.get()?,
                secret: self.keys().open_text(&secret_owner(id), &row.get::<Vec<u8>>()?)?,
                created_at: row.get()?,
                progress: serde_json::from_str(&row.get::<String>()?).map_err(Error::internal)?,
                saves: row.get()?,
            })
        };
        rows.iter_mut().map(read).collect()
    }
}

fn progress_value(progress: &Progress) -> Result<String> {
    serde_json::to_string(progress).map_err(Error::internal)
}

fn secret_owner(id: WebhookId) -> Vec<u8> {
    format!("secret of webhook {id}").into_bytes()
}
