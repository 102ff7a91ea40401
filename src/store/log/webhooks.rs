use crate::{
    model::{Error, Progress, Result, TenantKey, Webhook, WebhookId, Word},
    store::{
        Db, Holder,
        columns::list,
        db::{Row, Sql, sql, values},
    },
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};

const WEBHOOK: &str = "id, tenant, url, events, unread_delay, merge_unread, sealed_secret, created_at, progress, saves";

/// The JSON of the column `progress`.
#[derive(Serialize, Deserialize)]
struct StoredProgress {
    #[serde(flatten)]
    progress: Progress,
    sealed_answer: Option<String>,
}

impl Db {
    pub async fn insert_webhook(&mut self, hook: &Webhook) -> Result<()> {
        let insert = format!("INSERT INTO webhooks ({WEBHOOK}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 0)");
        let secret = self.seal_webhook_secret(hook)?;
        let progress = self.progress_value(hook.id, &hook.progress)?;
        let Webhook { id, tenant, ref url, unread_delay, merge_unread, created_at, .. } = *hook;
        let events = events_value(hook);
        self.execute(sql(
            insert,
            values![id, tenant, url, events, unread_delay, merge_unread, secret, created_at, progress],
        ))
        .await
    }

    /// Holds the row until the caller's transaction ends. A round that is under way can no longer save its progress.
    pub async fn webhook_for_change(&mut self, tenant: TenantKey, id: WebhookId) -> Result<Option<Webhook>> {
        let update = format!("UPDATE webhooks SET saves = saves + 1 WHERE id = $1 AND tenant = $2 RETURNING {WEBHOOK}");
        Ok(self.open_webhooks(sql(update, values![id, tenant])).await?.pop())
    }

    /// Stores one that came from [`Self::webhook_for_change`].
    pub async fn save_webhook(&mut self, hook: &Webhook) -> Result<()> {
        let update = "UPDATE webhooks SET url = $2, events = $3, unread_delay = $4, merge_unread = $5 WHERE id = $1";
        let Webhook { id, ref url, unread_delay, merge_unread, .. } = *hook;
        self.execute(sql(update, values![id, url, events_value(hook), unread_delay, merge_unread])).await?;
        self.save_progress(hook, &hook.progress).await.map(drop)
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
    pub async fn leased_webhook(&mut self, id: WebhookId, holder: Holder) -> Result<Option<Webhook>> {
        let select = format!("SELECT {WEBHOOK} FROM webhooks WHERE id = $1 AND courier = $2");
        Ok(self.open_webhooks(sql(select, values![id, holder.0])).await?.pop())
    }

    pub async fn delete_webhook(&mut self, tenant: TenantKey, id: WebhookId) -> Result<bool> {
        let delete = "DELETE FROM webhooks WHERE id = $1 AND tenant = $2 RETURNING id";
        Ok(!self.rows(sql(delete, values![id, tenant])).await?.is_empty())
    }

    /// Does nothing, and gives false, if the row is not `hook`'s any more, as after a change, a takeover or a restore.
    pub async fn save_progress(&mut self, hook: &Webhook, progress: &Progress) -> Result<bool> {
        let update = "UPDATE webhooks SET progress = $3, saves = saves + 1 WHERE id = $1 AND saves = $2 RETURNING id";
        let query = sql(update, values![hook.id, hook.saves, self.progress_value(hook.id, progress)?]);
        Ok(!self.rows(query).await?.is_empty())
    }

    /// They may quote a message.
    pub async fn drop_webhook_answers(&mut self, tenant: TenantKey) -> Result<()> {
        for hook in self.webhooks(tenant).await?.into_iter().filter(|hook| !hook.progress.last_answer.is_empty()) {
            let Some(hook) = self.webhook_for_change(tenant, hook.id).await? else { continue };
            self.save_progress(&hook, &Progress { last_answer: String::new(), ..hook.progress.clone() }).await?;
        }
        Ok(())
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

    fn progress_value(&self, id: WebhookId, progress: &Progress) -> Result<String> {
        let sealed = self.keys().seal(&answer_owner(id), &[progress.last_answer.as_bytes()])?;
        let sealed_answer = (!progress.last_answer.is_empty()).then(|| STANDARD.encode(sealed));
        serde_json::to_string(&StoredProgress { progress: progress.clone(), sealed_answer }).map_err(Error::internal)
    }

    /// The answer is not worth resealing, and goes with its key.
    fn read_progress(&self, id: WebhookId, json: &str) -> Result<Progress> {
        let StoredProgress { progress, sealed_answer } = serde_json::from_str(json).map_err(Error::internal)?;
        let answer = sealed_answer.and_then(|text| self.keys().open(&answer_owner(id), &STANDARD.decode(text).ok()?));
        Ok(Progress { last_answer: String::from_utf8_lossy(&answer.unwrap_or_default()).into(), ..progress })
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
                merge_unread: row.get()?,
                secret: self.keys().open_text(&secret_owner(id), &row.get::<Vec<u8>>()?)?,
                created_at: row.get()?,
                progress: self.read_progress(id, &row.get::<String>()?)?,
                saves: row.get()?,
            })
        };
        rows.iter_mut().map(read).collect()
    }
}

fn events_value(hook: &Webhook) -> String {
    list(&hook.events.iter().map(|kind| kind.as_str()).collect::<Vec<_>>())
}

fn answer_owner(id: WebhookId) -> Vec<u8> {
    format!("answer to webhook {id}").into_bytes()
}

fn secret_owner(id: WebhookId) -> Vec<u8> {
    format!("secret of webhook {id}").into_bytes()
}
