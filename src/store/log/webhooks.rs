//! The queries for webhooks, and for how far each has got in delivering the log. The column `saves` rises with each
//! change of a row, so that a node with an outdated copy cannot store its progress. A webhook's secret and its
//! endpoint's last answer are sealed (encrypted) in the row.

use super::{ENTRY, read_entry};
use crate::{
    model::{
        ConversationId, Entry, Error, EventType, Position, Result, TenantKey, Timestamp, Webhook, WebhookBacklog,
        WebhookId, WebhookPass, WebhookProgress, Word,
    },
    store::{
        Db, Holder,
        columns::list,
        db::{Row, Sql, sql, values},
    },
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// The columns that `read_webhook` reads.
const WEBHOOK: &str =
    "id, tenant, url, events, unread_delay, merge_unread, concurrency, sealed_secret, created_at, progress, saves";

/// The JSON of the column `progress`.
#[derive(Serialize, Deserialize)]
struct StoredProgress {
    #[serde(flatten)]
    progress: WebhookProgress,
    /// The endpoint's last answer, sealed and in base64.
    sealed_answer: Option<String>,
}

impl Db {
    pub async fn insert_webhook(&mut self, hook: &Webhook) -> Result<()> {
        let insert = format!("INSERT INTO webhooks ({WEBHOOK}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, 0)");
        let secret = self.seal_webhook_secret(hook)?;
        let progress = self.progress_value(hook.id, &hook.progress)?;
        let Webhook { id, tenant, ref url, unread_delay, merge_unread, concurrency, created_at, .. } = *hook;
        let events = events_value(hook);
        let row =
            values![id, tenant, url, events, unread_delay, merge_unread, concurrency, secret, created_at, progress];
        self.execute(sql(insert, row)).await
    }

    /// Reads a webhook that is about to be changed, and locks its row until the caller's transaction ends. A delivery
    /// that is under way can no longer save its progress.
    pub async fn webhook_for_change(&mut self, tenant: TenantKey, id: WebhookId) -> Result<Option<Webhook>> {
        let update = format!("UPDATE webhooks SET saves = saves + 1 WHERE id = $1 AND tenant = $2 RETURNING {WEBHOOK}");
        Ok(self.open_webhooks(sql(update, values![id, tenant])).await?.pop())
    }

    /// Stores a webhook that came from [`Self::webhook_for_change`].
    pub async fn save_webhook(&mut self, hook: &Webhook) -> Result<()> {
        let update = "UPDATE webhooks SET url = $2, events = $3, unread_delay = $4, merge_unread = $5, concurrency = $6
            WHERE id = $1";
        let Webhook { id, ref url, unread_delay, merge_unread, concurrency, .. } = *hook;
        let arguments = values![id, url, events_value(hook), unread_delay, merge_unread, concurrency];
        self.execute(sql(update, arguments)).await?;
        self.save_progress(hook, &hook.progress).await.map(drop)
    }

    /// Returns the tenant's webhooks, the oldest first.
    pub async fn webhooks(&mut self, tenant: TenantKey) -> Result<Vec<Webhook>> {
        let select = format!("SELECT {WEBHOOK} FROM webhooks WHERE tenant = $1 ORDER BY id");
        self.open_webhooks(sql(select, values![tenant])).await
    }

    /// Returns `None` if the webhook has been deleted, or if `holder` has lost the lease on it.
    pub async fn leased_webhook(&mut self, id: WebhookId, holder: Holder) -> Result<Option<Webhook>> {
        let select = format!("SELECT {WEBHOOK} FROM webhooks WHERE id = $1 AND courier = $2");
        Ok(self.open_webhooks(sql(select, values![id, holder.0])).await?.pop())
    }

    /// Returns whether there was such a webhook.
    pub async fn delete_webhook(&mut self, tenant: TenantKey, id: WebhookId) -> Result<bool> {
        let delete = "DELETE FROM webhooks WHERE id = $1 AND tenant = $2 RETURNING id";
        Ok(!self.rows(sql(delete, values![id, tenant])).await?.is_empty())
    }

    /// Stores how far delivery has come. It does nothing and returns false if the row is no longer the one that `hook`
    /// was read from, as after a change, a takeover or a restore.
    pub async fn save_progress(&mut self, hook: &Webhook, progress: &WebhookProgress) -> Result<bool> {
        let update = "UPDATE webhooks SET progress = $3, saves = saves + 1 WHERE id = $1 AND saves = $2 RETURNING id";
        let query = sql(update, values![hook.id, hook.saves, self.progress_value(hook.id, progress)?]);
        Ok(!self.rows(query).await?.is_empty())
    }

    /// Returns what the webhook owes at `progress`, or `None` if it has caught up. Waiting out the unread delay is not
    /// being behind, so an entry counts only from the moment that it is due.
    pub async fn webhook_backlog(
        &mut self,
        hook: &Webhook,
        progress: &WebhookProgress,
    ) -> Result<Option<WebhookBacklog>> {
        let select =
            "SELECT COALESCE(wall, at) FROM log WHERE tenant = $1 AND position >= $2 ORDER BY position LIMIT 1";
        let unread_pass = hook.wants(EventType::MessageUnread).then_some(WebhookPass::Unread);
        let mut backlog = None::<WebhookBacklog>;

        for pass in [WebhookPass::Logged].into_iter().chain(unread_pass) {
            let first = progress.first_owed(pass);
            let written_at = self.optional(sql(select, values![hook.tenant, first]), |row| row.get::<Timestamp>());
            let Some(written_at) = written_at.await? else { continue };
            let now = Timestamp::now();
            if pass == WebhookPass::Unread && !written_at.has_aged(hook.delay(pass), now) {
                continue;
            }

            let lag = now.since(written_at.plus(hook.delay(pass)));
            let backlog = backlog.get_or_insert(WebhookBacklog { first, lag });
            backlog.first = backlog.first.min(first);
            backlog.lag = backlog.lag.max(lag);
        }
        Ok(backlog)
    }

    /// Returns the first `limit` entries within `positions` that may be about `conversation`. They include all whose
    /// row names no conversation, since `conversation.removed` is one of those.
    pub async fn entries_about(
        &mut self,
        tenant: TenantKey,
        conversation: Option<ConversationId>,
        positions: RangeInclusive<Position>,
        limit: usize,
    ) -> Result<Vec<Entry>> {
        let select = format!(
            "SELECT {ENTRY} FROM log l
             WHERE tenant = $1 AND position >= $2 AND position <= $3
                 AND (conversation_id = $4 OR conversation_id IS NULL)
             ORDER BY position LIMIT $5"
        );
        let arguments = values![tenant, *positions.start(), *positions.end(), conversation, limit];
        self.all(sql(select, arguments), read_entry).await
    }

    /// Removes each webhook's last answer. Erasing a user calls for that, since an answer may quote a message.
    pub async fn drop_webhook_answers(&mut self, tenant: TenantKey) -> Result<()> {
        for hook in self.webhooks(tenant).await? {
            if hook.progress.last_answer.is_empty() {
                continue;
            }
            let Some(hook) = self.webhook_for_change(tenant, hook.id).await? else { continue };
            let progress = WebhookProgress { last_answer: String::new(), ..hook.progress.clone() };
            self.save_progress(&hook, &progress).await?;
        }
        Ok(())
    }

    /// Seals each webhook's secret anew, with the current key.
    pub async fn reseal_webhooks(&mut self, tenant: TenantKey) -> Result<()> {
        let update = "UPDATE webhooks SET sealed_secret = $2 WHERE id = $1";
        for hook in self.webhooks(tenant).await? {
            let secret = self.seal_webhook_secret(&hook)?;
            self.execute(sql(update, values![hook.id, secret])).await?;
        }
        Ok(())
    }

    /// Returns the JSON for the column `progress`.
    fn progress_value(&self, id: WebhookId, progress: &WebhookProgress) -> Result<String> {
        let sealed = self.keys().seal(&answer_owner(id), &[progress.last_answer.as_bytes()])?;
        let sealed_answer = (!progress.last_answer.is_empty()).then(|| STANDARD.encode(sealed));
        serde_json::to_string(&StoredProgress { progress: progress.clone(), sealed_answer }).map_err(Error::internal)
    }

    /// Parses the column `progress`. An answer that cannot be opened reads as empty: it is not worth resealing, so it
    /// is lost when its key is retired.
    fn read_progress(&self, id: WebhookId, json: &str) -> Result<WebhookProgress> {
        let StoredProgress { progress, sealed_answer } = serde_json::from_str(json).map_err(Error::internal)?;
        let sealed = sealed_answer.and_then(|text| STANDARD.decode(text).ok());
        let answer = sealed.and_then(|sealed| self.keys().open(&answer_owner(id), &sealed)).unwrap_or_default();
        Ok(WebhookProgress { last_answer: String::from_utf8_lossy(&answer).into(), ..progress })
    }

    fn seal_webhook_secret(&self, hook: &Webhook) -> Result<Vec<u8>> {
        self.keys().seal(&secret_owner(hook.id), &[hook.secret.as_bytes()])
    }

    async fn open_webhooks(&mut self, query: Sql) -> Result<Vec<Webhook>> {
        let mut rows = self.rows(query).await?;
        rows.iter_mut().map(|row| self.read_webhook(row)).collect()
    }

    fn read_webhook(&self, row: &mut Row) -> Result<Webhook> {
        let id = row.get()?;
        Ok(Webhook {
            id,
            tenant: row.get()?,
            url: row.get()?,
            events: row.get::<Vec<Word>>()?.iter().filter_map(|name| name.parse().ok()).collect(),
            unread_delay: row.get()?,
            merge_unread: row.get()?,
            concurrency: row.get::<i64>()? as usize,
            secret: self.keys().open_text(&secret_owner(id), &row.get::<Vec<u8>>()?)?,
            created_at: row.get()?,
            progress: self.read_progress(id, &row.get::<String>()?)?,
            saves: row.get()?,
        })
    }
}

fn events_value(hook: &Webhook) -> String {
    let names: Vec<_> = hook.events.iter().map(|kind| kind.as_str()).collect();
    list(&names)
}

/// Returns what the last answer is bound to when it is sealed, so that it cannot be opened in another row.
fn answer_owner(id: WebhookId) -> Vec<u8> {
    format!("answer to webhook {id}").into_bytes()
}

/// Returns what the secret is bound to when it is sealed, so that it cannot be opened in another row.
fn secret_owner(id: WebhookId) -> Vec<u8> {
    format!("secret of webhook {id}").into_bytes()
}
