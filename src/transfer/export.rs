use super::{Census, Progress};
use crate::{
    model::{
        ConversationId, ConversationKind, Project, ProviderName, Reaction, TenantKey, Timestamp, UserId,
        stored::record::*,
    },
    store::{Db, Pages, Range, ReactionsOf, Store, TenantRecord},
};
use anyhow::Result;
use std::io::Write;

const PAGE: usize = 500;

/// Writes one snapshot of the tenant, page by page.
pub async fn export(store: &Store, tenant: TenantRecord, out: impl Write, progress: &impl Progress) -> Result<Census> {
    let key = tenant.key;
    let mut db = store.reader().await?.snapshot(tenant.key).await?;
    let mut lines = Lines { out, census: Census::default() };
    let exported_at = Some(ExactTime(Timestamp::now()));
    lines.write(Record::Header(Header { version: FORMAT_VERSION, tenant: Some(tenant.id), exported_at }))?;
    lines.write(Record::Settings(tenant.settings.into()))?;
    lines.write_all(Vec::from_iter(tenant.check), Record::MessageCheck)?;
    lines.people(&mut db, key).await?;

    progress.begin("Exporting messages", db.count_messages(key).await?);
    let mut pages = Pages::of(PAGE);
    while let Some(after) = pages.due() {
        let page = db.conversation_records(key, after.flatten(), PAGE).await?;
        for (id, record) in pages.turn(page, |(id, last)| last.created_at.map(|time| (time.0, *id))) {
            let is_group = record.kind == Some(ConversationKind::Group);
            lines.write(Record::Conversation(record))?;
            lines.members(&mut db, id).await?;
            if is_group {
                lines.former_members(&mut db, id).await?;
            }
            lines.messages(&mut db, id, progress).await?;
        }
    }
    lines.moderation(&mut db, key).await?;
    lines.push(&mut db, key).await?;
    lines.write(Record::End)?;
    lines.out.flush()?;
    Ok(lines.census)
}

struct Lines<W> {
    out: W,
    census: Census,
}

impl<W: Write> Lines<W> {
    fn write(&mut self, record: Record) -> Result<()> {
        self.census.count(&record);
        serde_json::to_writer(&mut self.out, &record)?;
        Ok(self.out.write_all(b"\n")?)
    }

    fn write_all<T>(&mut self, items: Vec<T>, record: impl Fn(T) -> Record) -> Result<()> {
        items.into_iter().try_for_each(|item| self.write(record(item)))
    }

    async fn people(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        let mut pages = Pages::<UserId>::of(PAGE);
        while let Some(after) = pages.due() {
            let page = db.user_records(tenant, after.as_deref().unwrap_or_default(), PAGE).await?;
            self.write_all(pages.turn(page, |last| last.id.clone()), Record::User)?;
        }

        let mut pages = Pages::<(UserId, UserId)>::of(PAGE);
        while let Some(after) = pages.due() {
            let after = after.as_ref().map_or(("", ""), |(user, blocked)| (user, blocked));
            let page = db.block_records(tenant, after, PAGE).await?;
            self.write_all(pages.turn(page, |last| (last.user_id.clone(), last.blocked_id.clone())), Record::Block)?;
        }
        let mut pages = Pages::of(PAGE);
        while let Some(before) = pages.due() {
            let page = pages.turn(db.project_page(tenant, None, before, PAGE).await?, |last| last.id);
            self.write_all(page, |Project { id, name, owner_id }| {
                Record::Project(ProjectRecord { id, name, owner_id })
            })?;
        }
        Ok(())
    }

    async fn moderation(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        let mut pages = Pages::of(PAGE);
        while let Some(after) = pages.due() {
            let page = db.ban_page(tenant, after.as_ref(), PAGE).await?;
            self.write_all(pages.turn(page, |last| last.user_id.clone()), Record::Ban)?;
        }
        let mut pages = Pages::of(PAGE);
        while let Some(before) = pages.due() {
            let page = db.report_page(tenant, Default::default(), before, PAGE).await?;
            self.write_all(pages.turn(page, |last| last.id), Record::Report)?;
        }
        let mut pages = Pages::of(PAGE);
        while let Some(before) = pages.due() {
            self.write_all(
                pages.turn(db.audit_page(tenant, None, before, PAGE).await?, |last| last.id),
                Record::Audit,
            )?;
        }
        Ok(())
    }

    /// Browsers' subscriptions are bound to the key. The other providers' credentials stay with the installation.
    async fn push(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        for provider in db.push_providers(tenant, Some(ProviderName::WebPush)).await? {
            self.write(Record::PushKey(serde_json::from_value(provider.credentials)?))?;
        }
        let mut pages = Pages::of(PAGE);
        while let Some(before) = pages.due() {
            let page = db.devices(tenant, Default::default(), before, PAGE).await?;
            self.write_all(pages.turn(page, |last| last.id), |device| Record::Device(device.into()))?;
        }
        Ok(())
    }

    async fn former_members(&mut self, db: &mut Db, conversation: ConversationId) -> Result<()> {
        let mut pages = Pages::<UserId>::of(PAGE);
        while let Some(after) = pages.due() {
            let page = db.former_member_records(conversation, after.as_deref().unwrap_or_default(), PAGE).await?;
            self.write_all(pages.turn(page, |last| last.user_id.clone()), Record::FormerMember)?;
        }
        Ok(())
    }

    async fn members(&mut self, db: &mut Db, conversation: ConversationId) -> Result<()> {
        let mut pages = Pages::of(PAGE);
        while let Some(after) = pages.due() {
            let page =
                db.member_records(conversation, None, after.flatten().unwrap_or(Timestamp(i64::MIN)), PAGE).await?;
            self.write_all(pages.turn(page, |last| last.joined_at.map(|time| time.0)), Record::Member)?;
        }
        Ok(())
    }

    async fn messages(&mut self, db: &mut Db, conversation: ConversationId, progress: &impl Progress) -> Result<()> {
        let mut pages = Pages::of(PAGE);
        while let Some(after) = pages.due() {
            let page = db.history(conversation, Range::After(after.unwrap_or_default()), PAGE).await?;
            progress.advance(page.len() as u64);
            let reacted_to =
                page.iter().flat_map(|message| message.reactions.iter().map(|it| (message.id, it.emoji.clone())));
            let reacted_to: Vec<_> = reacted_to.collect();
            self.write_all(pages.turn(page, |last| last.seq), |message| Record::Message(message.into()))?;
            // Emoji by emoji, since an import orders a message's counts as they first appear.
            for (message, emoji) in reacted_to {
                self.reactions(db, ReactionsOf::Message(message, Some(&[emoji]))).await?;
            }
        }
        Ok(())
    }

    async fn reactions(&mut self, db: &mut Db, of: ReactionsOf<'_>) -> Result<()> {
        let mut pages = Pages::of(PAGE);
        while let Some(after) = pages.due() {
            let page = db.reaction_page(of, after.as_ref(), PAGE).await?;
            self.write_all(pages.turn(page, Reaction::place), |it| Record::Reaction(it.into()))?;
        }
        Ok(())
    }
}
