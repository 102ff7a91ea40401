//! Exports one user's data as a single JSON object, for a request under data protection law. The object can be very
//! large, so it is read page by page, and streamed only as fast as the caller takes it.

use super::user_data::{UserConversations, UserMessages};
use crate::{
    model::{AuditAction, Code, Error, Reaction, Report, Result, Timestamp, User, UserId, limits},
    service::{
        chat::users,
        node::{BULK_ROWS, Caller, Tenant, item_bytes},
    },
    store::{DeviceFilter, HistorySpan, Pages, ReactionsOf, ReportFilter},
};
use futures_util::Stream;
use serde::Serialize;
use tokio::sync::mpsc;

/// The JSON is sent on whenever this many bytes of it have gathered.
const CHUNK_BYTES: usize = 32 * 1024;

/// Returns the JSON in chunks. The stream ends with an error if the export cannot be finished.
pub async fn export(caller: &Caller, user: UserId) -> Result<impl Stream<Item = Result<Vec<u8>>> + use<>> {
    caller.actor.require_backend_itself("export a user")?;
    caller.reserve_list(BULK_ROWS * item_bytes::MESSAGE).await?;
    caller.audit(AuditAction::UserExported, &user, "").await?;
    let profile = users::find(caller, &user).await?;

    let tenant = caller.tenant.clone();
    let (chunks, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        let mut json = JsonStream { chunks, pending: Vec::new(), needs_comma: false };
        if let Err(error) = write_export(&mut json, &tenant, &profile).await {
            _ = json.chunks.send(Err(error)).await;
        }
    });
    Ok(futures_util::stream::poll_fn(move |context| receiver.poll_recv(context)))
}

async fn write_export(json: &mut JsonStream, tenant: &Tenant, profile: &User) -> Result<()> {
    let user = &profile.id;
    json.raw(r#"{"user":"#);
    json.items([profile]).await?;
    json.raw(r#","memberships":["#);
    write_memberships(json, tenant, user).await?;
    json.raw(r#"],"messages":["#);
    write_messages(json, tenant, user).await?;
    json.raw(r#"],"reactions":["#);
    write_reactions(json, tenant, user).await?;
    json.raw(r#"],"blockedIds":["#);
    write_blocked_ids(json, tenant, user).await?;
    json.raw(r#"],"projects":["#);
    write_projects(json, tenant, user).await?;
    json.raw(r#"],"reports":["#);
    write_reports(json, tenant, user).await?;
    json.raw(r#"],"devices":["#);
    write_devices(json, tenant, user).await?;
    json.raw("]}\n");
    json.flush().await
}

async fn write_memberships(json: &mut JsonStream, tenant: &Tenant, user: &UserId) -> Result<()> {
    let mut conversations = UserConversations::new(tenant, user);
    while let Some(page) = conversations.next().await? {
        for HistorySpan { conversation, .. } in page {
            let own = tenant.reader().await?.member_records(conversation, Some(user), Timestamp(i64::MIN), 1).await?;
            json.items(own).await?;
        }
    }
    Ok(())
}

async fn write_messages(json: &mut JsonStream, tenant: &Tenant, user: &UserId) -> Result<()> {
    let mut sent = UserMessages::new(tenant, user);
    while let Some(page) = sent.next().await? {
        for ids in page.chunks(BULK_ROWS) {
            let mut messages = tenant.reader().await?.messages(ids).await?;
            messages.retain(|message| message.deleted_at.is_none());
            messages.sort_unstable_by_key(|message| (message.conversation_id, message.seq));
            json.items(messages).await?;
        }
    }
    Ok(())
}

async fn write_reactions(json: &mut JsonStream, tenant: &Tenant, user: &UserId) -> Result<()> {
    let mut pages = Pages::of(BULK_ROWS);
    while let Some(after) = pages.next_start() {
        let own = ReactionsOf::User(tenant.key, user);
        let page = tenant.reader().await?.reaction_page(own, after.as_ref(), BULK_ROWS).await?;
        json.items(pages.record(page, Reaction::place)).await?;
    }
    Ok(())
}

async fn write_blocked_ids(json: &mut JsonStream, tenant: &Tenant, user: &UserId) -> Result<()> {
    let mut pages = Pages::of(BULK_ROWS);
    while let Some(after) = pages.next_start() {
        let page = tenant.reader().await?.blocked_users(tenant.key, user, after.as_ref(), BULK_ROWS).await?;
        let blocked = pages.record(page, |last| last.id.clone());
        json.items(blocked.into_iter().map(|blocked| blocked.id)).await?;
    }
    Ok(())
}

async fn write_projects(json: &mut JsonStream, tenant: &Tenant, user: &UserId) -> Result<()> {
    let mut pages = Pages::of(BULK_ROWS);
    while let Some(before) = pages.next_start() {
        let page = tenant.reader().await?.project_page(tenant.key, Some(user), before, BULK_ROWS).await?;
        json.items(pages.record(page, |last| last.id)).await?;
    }
    Ok(())
}

/// Writes the reports that the user filed, without the reported text, which is someone else's.
async fn write_reports(json: &mut JsonStream, tenant: &Tenant, user: &UserId) -> Result<()> {
    let own = ReportFilter { reporter: Some(user), ..Default::default() };
    let mut pages = Pages::of(BULK_ROWS);
    while let Some(before) = pages.next_start() {
        let page = tenant.reader().await?.report_page(tenant.key, own, before, BULK_ROWS).await?;
        let reports = pages.record(page, |last| last.id);
        json.items(reports.into_iter().map(|report| Report { body: None, ..report })).await?;
    }
    Ok(())
}

async fn write_devices(json: &mut JsonStream, tenant: &Tenant, user: &UserId) -> Result<()> {
    let own = DeviceFilter { user: Some(user), id: None };
    let devices = tenant.reader().await?.devices(tenant.key, own, None, limits::DEVICES).await?;
    json.items(devices).await
}

/// Builds JSON piece by piece, and sends it to the caller in chunks.
struct JsonStream {
    chunks: mpsc::Sender<Result<Vec<u8>>>,
    pending: Vec<u8>,
    /// Whether the open list has an item already.
    needs_comma: bool,
}

impl JsonStream {
    /// Appends `json` as it is. The next item is then the first of its list.
    fn raw(&mut self, json: &str) {
        self.pending.extend_from_slice(json.as_bytes());
        self.needs_comma = false;
    }

    async fn items(&mut self, items: impl IntoIterator<Item: Serialize>) -> Result<()> {
        for item in items {
            if self.needs_comma {
                self.pending.push(b',');
            }
            self.needs_comma = true;
            serde_json::to_writer(&mut self.pending, &item).map_err(Error::internal)?;
            if self.pending.len() >= CHUNK_BYTES {
                self.flush().await?;
            }
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        let chunk = std::mem::take(&mut self.pending);
        self.chunks.send(Ok(chunk)).await.map_err(|_| Code::Unavailable.because("the caller hung up"))
    }
}
