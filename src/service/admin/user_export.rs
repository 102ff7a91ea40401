//! One user's data as one JSON document, read and sent page by page.

use super::user_data::{Conversations, Messages};
use crate::{
    model::{AuditAction, Code, Error, Reaction, Report, Result, Timestamp, User, UserId, limits},
    service::{
        chat::users,
        node::{Caller, STEP, Tenant, item_bytes},
    },
    store::{DeviceFilter, Pages, ReactionsOf, ReportFilter, Stretch},
};
use futures_util::Stream;
use serde::Serialize;
use tokio::sync::mpsc;

/// The stream ends with an error if the document cannot be finished.
pub async fn export(caller: &Caller, user: UserId) -> Result<impl Stream<Item = Result<Vec<u8>>> + use<>> {
    caller.actor.require_backend_itself("export a user")?;
    caller.reserve_list(STEP * item_bytes::MESSAGE).await?;
    caller.audit(AuditAction::UserExported, &user, "").await?;
    let profile = users::find(caller, &user).await?;
    let tenant = caller.tenant.clone();
    let (chunks, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        let mut document = Document { chunks, pending: Vec::new(), is_first: true };
        if let Err(error) = document.write(&tenant, &profile).await {
            _ = document.chunks.send(Err(error)).await;
        }
    });
    Ok(futures_util::stream::poll_fn(move |context| receiver.poll_recv(context)))
}

struct Document {
    chunks: mpsc::Sender<Result<Vec<u8>>>,
    pending: Vec<u8>,
    /// Whether the open list has no item yet.
    is_first: bool,
}

impl Document {
    async fn write(&mut self, tenant: &Tenant, profile: &User) -> Result<()> {
        let user = &profile.id;
        self.text(r#"{"user":"#).items([profile]).await?;

        self.text(r#","memberships":["#);
        let mut conversations = Conversations::new(tenant, user);
        while let Some(page) = conversations.next().await? {
            for Stretch { conversation, .. } in page {
                let own =
                    tenant.reader().await?.member_records(conversation, Some(user), Timestamp(i64::MIN), 1).await?;
                self.items(own).await?;
            }
        }

        self.text(r#"],"messages":["#);
        let mut messages = Messages::new(tenant, user);
        while let Some(page) = messages.next().await? {
            for ids in page.chunks(STEP) {
                let mut opened = tenant.reader().await?.messages(ids).await?;
                opened.retain(|message| message.deleted_at.is_none());
                opened.sort_unstable_by_key(|message| (message.conversation_id, message.seq));
                self.items(opened).await?;
            }
        }

        self.text(r#"],"reactions":["#);
        let mut pages = Pages::of(STEP);
        while let Some(after) = pages.due() {
            let page =
                tenant.reader().await?.reaction_page(ReactionsOf::User(tenant.key, user), after.as_ref(), STEP).await?;
            self.items(pages.turn(page, Reaction::place)).await?;
        }

        self.text(r#"],"blockedIds":["#);
        let mut pages = Pages::of(STEP);
        while let Some(after) = pages.due() {
            let page = tenant.reader().await?.blocked_users(tenant.key, user, after.as_ref(), STEP).await?;
            self.items(pages.turn(page, |last| last.id.clone()).into_iter().map(|blocked| blocked.id)).await?;
        }

        self.text(r#"],"projects":["#);
        let mut pages = Pages::of(STEP);
        while let Some(before) = pages.due() {
            let page = tenant.reader().await?.project_page(tenant.key, Some(user), before, STEP).await?;
            self.items(pages.turn(page, |last| last.id)).await?;
        }
        self.text(r#"],"reports":["#);
        let mut pages = Pages::of(STEP);
        let own = ReportFilter { reporter: Some(user), ..Default::default() };
        while let Some(before) = pages.due() {
            let page = tenant.reader().await?.report_page(tenant.key, own, before, STEP).await?;
            // The text is someone else's.
            self.items(pages.turn(page, |last| last.id).into_iter().map(|it| Report { body: None, ..it })).await?;
        }
        let own = DeviceFilter { user: Some(user), id: None };
        let devices = tenant.reader().await?.devices(tenant.key, own, None, limits::DEVICES).await?;
        self.text(r#"],"devices":["#).items(devices).await?;
        self.text("]}\n").flush().await
    }

    fn text(&mut self, json: &str) -> &mut Self {
        self.pending.extend_from_slice(json.as_bytes());
        self.is_first = true;
        self
    }

    async fn items(&mut self, items: impl IntoIterator<Item: Serialize>) -> Result<()> {
        for item in items {
            self.pending.extend((!std::mem::take(&mut self.is_first)).then_some(b','));
            serde_json::to_writer(&mut self.pending, &item).map_err(Error::internal)?;
            if self.pending.len() >= 32 * 1024 {
                self.flush().await?;
            }
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        self.chunks
            .send(Ok(std::mem::take(&mut self.pending)))
            .await
            .map_err(|_| Code::Unavailable.because("the caller hung up"))
    }
}
