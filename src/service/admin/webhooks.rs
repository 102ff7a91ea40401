//! Lets the backend manage its webhooks: create, change, list and delete them, and get a failing one going again.
//!
//! A webhook follows the tenant's log of events with two cursors. One is for the events themselves. The other trails it
//! by the webhook's unread delay, and reports the messages that are still unread by then.

use crate::{
    model::{
        AuditAction, Code, Cursor, Error, EventType, NewWebhook, Result, Timestamp, Webhook, WebhookId, WebhookPatch,
        WebhookProgress, distinct,
    },
    outbound::generate_secret,
    service::{
        chat::{Page, Paging},
        node::{Caller, Node},
    },
    store::Snapshot,
};
use std::time::Duration;

const PER_TENANT: usize = 20;
/// Unread delays are in seconds.
const DEFAULT_UNREAD_DELAY: i64 = 60;
const LONGEST_UNREAD_DELAY: i64 = 86_400;
const MOST_CONCURRENCY: i64 = 64;

/// A webhook, and how far it is behind.
pub struct WebhookStatus {
    pub hook: Webhook,
    /// How many entries the log has from the first that the webhook owes.
    pub behind: i64,
    /// How long the oldest event that it owes has been due.
    pub lag: Duration,
}

/// Creates a webhook, which gets the events from now on.
pub async fn create(node: &Node, caller: &Caller, new: NewWebhook) -> Result<WebhookStatus> {
    caller.actor.require_backend_itself("manage webhooks")?;
    let NewWebhook { url, events, unread_delay, merge_unread, concurrency } = new;
    let patch = WebhookPatch { url: Some(url.clone()), events: Some(events), unread_delay, merge_unread, concurrency };
    check(node, &patch).await?;

    let tenant = caller.tenant.key;
    let mut db = caller.writer().await?;
    let head = db.lock_head(tenant).await?.cursor;
    if db.webhooks(tenant).await?.len() >= PER_TENANT {
        return Err(Error::invalid("url", format_args!("a tenant has at most {PER_TENANT} webhooks")));
    }

    let mut hook = Webhook {
        id: WebhookId::generate(),
        tenant,
        url,
        events: Vec::new(),
        unread_delay: DEFAULT_UNREAD_DELAY,
        merge_unread: false,
        concurrency: 1,
        secret: generate_secret(),
        created_at: Timestamp::now(),
        progress: WebhookProgress { events: head, unread: head, ..WebhookProgress::default() },
        saves: 0,
    };
    apply(patch, &mut hook);
    db.insert_webhook(&hook).await?;
    db.commit().await?;
    drop(db);

    node.webhooks_changed.notify_one();
    caller.audit(AuditAction::WebhookChanged, hook.id, "created").await?;
    Ok(WebhookStatus { hook, behind: 0, lag: Duration::ZERO })
}

/// Changes a webhook. It keeps its secret and the events that it has yet to get, and tries again at once.
pub async fn update(node: &Node, caller: &Caller, id: WebhookId, patch: WebhookPatch) -> Result<WebhookStatus> {
    caller.actor.require_backend_itself("manage webhooks")?;
    check(node, &patch).await?;
    change(node, caller, id, "changed", |hook, head| {
        let wanted_unread = hook.wants(EventType::MessageUnread);
        apply(patch, hook);
        // A new subscriber to unread messages gets only those from now on, and a former one is owed none.
        if wanted_unread != hook.wants(EventType::MessageUnread) {
            hook.progress.restart_unread(head);
        }
    })
    .await
}

/// Gives up the oldest request that keeps failing, so that the webhook goes on with the next. If none fails, nothing is
/// skipped.
pub async fn skip(node: &Node, caller: &Caller, id: WebhookId) -> Result<WebhookStatus> {
    change_if_failing(node, caller, id, "skipped", |hook, _| hook.progress.skip()).await
}

/// Ends the pause after a failure, so that the webhook tries again at once.
pub async fn retry(node: &Node, caller: &Caller, id: WebhookId) -> Result<WebhookStatus> {
    // Saving the webhook is enough for that.
    change_if_failing(node, caller, id, "retried", |_, _| {}).await
}

/// Leaves a healthy webhook alone, since any change makes the deliveries that are under way start over.
async fn change_if_failing(
    node: &Node,
    caller: &Caller,
    id: WebhookId,
    audit_detail: &str,
    edit: impl FnOnce(&mut Webhook, Cursor),
) -> Result<WebhookStatus> {
    let status = get(caller, id).await?;
    if status.hook.progress.failures() == 0 {
        return Ok(status);
    }
    change(node, caller, id, audit_detail, edit).await
}

/// Lets `edit` change the webhook in a transaction. `edit` also gets the head, which is the end of the log.
async fn change(
    node: &Node,
    caller: &Caller,
    id: WebhookId,
    audit_detail: &str,
    edit: impl FnOnce(&mut Webhook, Cursor),
) -> Result<WebhookStatus> {
    let tenant = caller.tenant.key;
    let mut db = caller.writer().await?;
    db.begin_write().await?;
    let mut hook = db.webhook_for_change(tenant, id).await?.ok_or_else(unknown)?;
    let head = db.head(tenant).await?;
    edit(&mut hook, head);
    db.save_webhook(&hook).await?;
    db.commit().await?;
    drop(db);

    node.webhooks_changed.notify_one();
    caller.audit(AuditAction::WebhookChanged, id, audit_detail).await?;
    let mut db = caller.ignoring_timeouts().snapshot().await?;
    status(&mut db, hook).await
}

async fn check(node: &Node, patch: &WebhookPatch) -> Result<()> {
    if let Some(Some(events)) = &patch.events
        && events.is_empty()
    {
        return Err(Error::invalid("events", "must name at least one; leave it out for all"));
    }
    if patch.unread_delay.is_some_and(|delay| !(0..=LONGEST_UNREAD_DELAY).contains(&delay)) {
        return Err(Error::invalid("unreadDelay", format_args!("must be 0 to {LONGEST_UNREAD_DELAY} seconds")));
    }
    if patch.concurrency.is_some_and(|concurrency| !(1..=MOST_CONCURRENCY).contains(&concurrency)) {
        return Err(Error::invalid("concurrency", format_args!("must be 1 to {MOST_CONCURRENCY}")));
    }
    let Some(url) = &patch.url else { return Ok(()) };
    node.sender.check_url("url", url).await
}

fn apply(patch: WebhookPatch, hook: &mut Webhook) {
    if let Some(url) = patch.url {
        hook.url = url;
    }
    if let Some(events) = patch.events {
        // A null stands for all events, which is stored as an empty list.
        hook.events = distinct(events.unwrap_or_default());
    }
    hook.unread_delay = patch.unread_delay.unwrap_or(hook.unread_delay);
    hook.merge_unread = patch.merge_unread.unwrap_or(hook.merge_unread);
    hook.concurrency = patch.concurrency.map_or(hook.concurrency, |concurrency| concurrency as usize);
}

async fn status(db: &mut Snapshot, hook: Webhook) -> Result<WebhookStatus> {
    let Some(backlog) = db.webhook_backlog(&hook, &hook.progress).await? else {
        return Ok(WebhookStatus { hook, behind: 0, lag: Duration::ZERO });
    };
    let behind = db.cursor.position.next().0 - backlog.first.0;
    Ok(WebhookStatus { hook, behind, lag: backlog.lag })
}

pub async fn list(caller: &Caller, paging: Paging) -> Result<Page<WebhookStatus>> {
    caller.actor.require_backend_itself("manage webhooks")?;
    let pager = paging.open::<WebhookId>("webhooks", PER_TENANT as i64, 100)?;
    let mut db = caller.snapshot().await?;
    let mut hooks = db.webhooks(caller.tenant.key).await?;
    hooks.retain(|hook| pager.after.is_none_or(|after| hook.id > after));

    let mut items = Vec::new();
    for hook in hooks {
        items.push(status(&mut db, hook).await?);
    }
    pager.page(db.cursor, items, |last| last.hook.id)
}

pub async fn get(caller: &Caller, id: WebhookId) -> Result<WebhookStatus> {
    // The default page holds as many webhooks as a tenant may have.
    let all = list(caller, Paging { limit: None, token: None }).await?.items;
    all.into_iter().find(|status| status.hook.id == id).ok_or_else(unknown)
}

pub async fn delete(node: &Node, caller: &Caller, id: WebhookId) -> Result<()> {
    caller.actor.require_backend_itself("manage webhooks")?;
    let existed = caller.writer().await?.delete_webhook(caller.tenant.key, id).await?;
    node.webhooks_changed.notify_one();
    if !existed {
        return Err(unknown());
    }
    caller.audit(AuditAction::WebhookChanged, id, "deleted").await
}

fn unknown() -> Error {
    Code::NotFound.because("no such webhook")
}
