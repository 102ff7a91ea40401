//! Writes all of a tenant's data as JSON Lines.
//!
//! Everything is read in one database snapshot, so the file is consistent although others go on writing. It is read
//! page by page, so memory stays bounded. In each loop, `pages.due()` returns the key that the next page follows, and
//! `pages.turn(…)` takes that key from a page's last item.

use super::{ProgressReporter, RecordCounts};
use crate::{
    model::{
        ConversationId, ConversationKind, Project, ProviderName, Reaction, TenantKey, Timestamp, UserId,
        stored::record::{ExactTime, FORMAT_VERSION, Header, ProjectRecord, Record},
    },
    store::{Db, DeviceFilter, HistoryRange, Pages, ReactionsOf, ReportFilter, Store, TenantRecord},
};
use anyhow::Result;
use std::io::Write;

const PAGE_SIZE: usize = 500;

pub async fn export(
    store: &Store,
    tenant: TenantRecord,
    out: impl Write,
    progress: &impl ProgressReporter,
) -> Result<RecordCounts> {
    let key = tenant.key;
    let mut db = store.reader().await?.snapshot(key).await?;
    let mut file = ExportFile { out, counts: RecordCounts::default() };

    let exported_at = Some(ExactTime(Timestamp::now()));
    file.write(Record::Header(Header { version: FORMAT_VERSION, tenant: Some(tenant.id), exported_at }))?;
    file.write(Record::Settings(tenant.settings.into()))?;
    if let Some(check) = tenant.check {
        file.write(Record::MessageCheck(check))?;
    }

    file.write_users(&mut db, key).await?;
    file.write_blocks(&mut db, key).await?;
    file.write_projects(&mut db, key).await?;
    file.write_conversations(&mut db, key, progress).await?;
    file.write_moderation(&mut db, key).await?;
    file.write_push(&mut db, key).await?;

    file.write(Record::End)?;
    file.out.flush()?;
    Ok(file.counts)
}

/// Writes records as lines, and counts them.
struct ExportFile<W> {
    out: W,
    counts: RecordCounts,
}

impl<W: Write> ExportFile<W> {
    fn write(&mut self, record: Record) -> Result<()> {
        self.counts.count(&record);
        serde_json::to_writer(&mut self.out, &record)?;
        Ok(self.out.write_all(b"\n")?)
    }

    async fn write_users(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        let mut pages = Pages::<UserId>::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let page = db.user_records(tenant, after.as_deref().unwrap_or_default(), PAGE_SIZE).await?;
            for user in pages.record(page, |last| last.id.clone()) {
                self.write(Record::User(user))?;
            }
        }
        Ok(())
    }

    async fn write_blocks(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        let mut pages = Pages::<(UserId, UserId)>::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let after = after.as_ref().map_or(("", ""), |(user, blocked)| (user, blocked));
            let page = db.block_records(tenant, after, PAGE_SIZE).await?;
            for block in pages.record(page, |last| (last.user_id.clone(), last.blocked_id.clone())) {
                self.write(Record::Block(block))?;
            }
        }
        Ok(())
    }

    async fn write_projects(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(before) = pages.next_start() {
            let page = db.project_page(tenant, None, before, PAGE_SIZE).await?;
            for Project { id, name, owner_id } in pages.record(page, |last| last.id) {
                self.write(Record::Project(ProjectRecord { id, name, owner_id }))?;
            }
        }
        Ok(())
    }

    /// Writes each conversation, followed by its members and its messages.
    async fn write_conversations(
        &mut self,
        db: &mut Db,
        tenant: TenantKey,
        progress: &impl ProgressReporter,
    ) -> Result<()> {
        progress.begin("Exporting messages", db.count_messages(tenant).await?);

        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let page = db.conversation_records(tenant, after.flatten(), PAGE_SIZE).await?;
            for (id, record) in pages.record(page, |(id, last)| last.created_at.map(|time| (time.0, *id))) {
                let is_group = record.kind == Some(ConversationKind::Group);
                self.write(Record::Conversation(record))?;
                self.write_members(db, id).await?;
                if is_group {
                    self.write_former_members(db, id).await?;
                }
                self.write_messages(db, id, progress).await?;
            }
        }
        Ok(())
    }

    async fn write_members(&mut self, db: &mut Db, conversation: ConversationId) -> Result<()> {
        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let joined_after = after.flatten().unwrap_or(Timestamp(i64::MIN));
            let page = db.member_records(conversation, None, joined_after, PAGE_SIZE).await?;
            for member in pages.record(page, |last| last.joined_at.map(|time| time.0)) {
                self.write(Record::Member(member))?;
            }
        }
        Ok(())
    }

    async fn write_former_members(&mut self, db: &mut Db, conversation: ConversationId) -> Result<()> {
        let mut pages = Pages::<UserId>::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let page = db.former_member_records(conversation, after.as_deref().unwrap_or_default(), PAGE_SIZE).await?;
            for former_member in pages.record(page, |last| last.user_id.clone()) {
                self.write(Record::FormerMember(former_member))?;
            }
        }
        Ok(())
    }

    /// Writes each page of messages, followed by the reactions to them.
    async fn write_messages(
        &mut self,
        db: &mut Db,
        conversation: ConversationId,
        progress: &impl ProgressReporter,
    ) -> Result<()> {
        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let page = db.history(conversation, HistoryRange::After(after.unwrap_or_default()), PAGE_SIZE).await?;
            progress.advance(page.len() as u64);

            let mut used_emoji = Vec::new();
            for message in pages.record(page, |last| last.seq) {
                used_emoji.extend(message.reactions.iter().map(|count| (message.id, count.emoji.clone())));
                self.write(Record::Message(message.into()))?;
            }

            // Reactions are written emoji by emoji, since an import orders a message's counts as they first appear.
            for (message, emoji) in used_emoji {
                self.write_reactions(db, ReactionsOf::Message(message, Some(&[emoji]))).await?;
            }
        }
        Ok(())
    }

    async fn write_reactions(&mut self, db: &mut Db, of: ReactionsOf<'_>) -> Result<()> {
        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let page = db.reaction_page(of, after.as_ref(), PAGE_SIZE).await?;
            for reaction in pages.record(page, Reaction::place) {
                self.write(Record::Reaction(reaction.into()))?;
            }
        }
        Ok(())
    }

    /// Writes the bans, the reports and the audit trail.
    async fn write_moderation(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(after) = pages.next_start() {
            let page = db.ban_page(tenant, after.as_ref(), PAGE_SIZE).await?;
            for ban in pages.record(page, |last| last.user_id.clone()) {
                self.write(Record::Ban(ban))?;
            }
        }

        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(before) = pages.next_start() {
            let page = db.report_page(tenant, ReportFilter::default(), before, PAGE_SIZE).await?;
            for report in pages.record(page, |last| last.id) {
                self.write(Record::Report(report))?;
            }
        }

        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(before) = pages.next_start() {
            let page = db.audit_page(tenant, None, before, PAGE_SIZE).await?;
            for entry in pages.record(page, |last| last.id) {
                self.write(Record::Audit(entry))?;
            }
        }
        Ok(())
    }

    /// Writes the devices, and the Web Push key, to which browsers' subscriptions are bound. The other providers'
    /// credentials stay with the installation.
    async fn write_push(&mut self, db: &mut Db, tenant: TenantKey) -> Result<()> {
        for provider in db.push_providers(tenant, Some(ProviderName::WebPush)).await? {
            self.write(Record::PushKey(serde_json::from_value(provider.credentials)?))?;
        }

        let mut pages = Pages::of(PAGE_SIZE);
        while let Some(before) = pages.next_start() {
            let page = db.devices(tenant, DeviceFilter::default(), before, PAGE_SIZE).await?;
            for device in pages.record(page, |last| last.id) {
                self.write(Record::Device(device.into()))?;
            }
        }
        Ok(())
    }
}
