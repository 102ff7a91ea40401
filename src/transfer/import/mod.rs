//! Imports a file of JSON Lines into a tenant that has no conversations yet.
//!
//! The file is first read into a scratch database, which sorts its lines. The import then passes over them twice: once
//! to check what they say about each other, and once to write them. It writes in chunks, each of which is one
//! transaction and records how far the import has come, so running it again after an interruption goes on from there.

mod assemble;
mod chunk;
mod conversation;
mod lines;
mod members;
mod survey;

use super::{ProgressReporter, RecordCounts};
use crate::{
    model::{Cursor, Position, ProjectId, ProviderName, state::Head},
    store::{ConversationFilter, Db, DecidedBatch, ImportProgress, Scope, SortedLine, Staging, Store, TenantRecord},
};
use anyhow::{Result, bail, ensure};
use assemble::Assembler;
use chunk::Chunk;
use std::{io::BufRead, time::Duration};
use survey::Survey;

/// How many lines are read from the scratch database at a time. A chunk ends only between two such pages.
const PAGE_SIZE: usize = 256;

pub enum Imported {
    /// This run has finished the import.
    Now(RecordCounts),
    /// An earlier run had imported the same file, so nothing has changed.
    Earlier,
}

/// Imports the file, or finishes an import of it that was interrupted. `file_bytes` only serves to show progress.
pub async fn import(
    store: &Store,
    tenant: &TenantRecord,
    file: impl BufRead,
    file_bytes: u64,
    progress: &impl ProgressReporter,
) -> Result<Imported> {
    let mut staging = Staging::open().await?;
    progress.begin("Reading", file_bytes);
    let survey = lines::stage(file, &tenant.id, &mut staging, progress).await?;
    let mut import = Import { store, tenant, survey: &survey, staging };

    let earlier = store.reader().await?.import_progress(tenant.key).await?;
    let stored_chunks = match earlier {
        Some(earlier) if earlier.fingerprint != survey.fingerprint => {
            bail!("another file was imported into the tenant {}; import into a new one", tenant.id)
        }
        Some(earlier) if earlier.is_done => return Ok(Imported::Earlier),
        // The interrupted run has checked the file before it wrote anything.
        Some(earlier) => earlier.chunks,
        None => {
            import.check(progress).await?;
            0
        }
    };
    import.write(stored_chunks, progress).await?;
    Ok(Imported::Now(survey.counts))
}

/// An import whose file has been read and sorted.
struct Import<'a> {
    store: &'a Store,
    tenant: &'a TenantRecord,
    survey: &'a Survey,
    staging: Staging,
}

impl<'a> Import<'a> {
    fn begin_pass(&self, step: &'static str, progress: &impl ProgressReporter) -> Pass<'a> {
        progress.begin(step, self.survey.staged_lines);
        Pass { assembler: Some(Assembler::new(&self.tenant.id, self.survey)), last_line: None }
    }

    /// Builds every chunk without storing it, so that a faulty file is refused before anything is written.
    async fn check(&mut self, progress: &impl ProgressReporter) -> Result<()> {
        let mut db = self.store.reader().await?;
        let scope = Scope { tenant: self.tenant.key, user: None };
        let is_empty = db.count_conversations(scope, &ConversationFilter::default()).await? == 0;
        ensure!(
            is_empty,
            "the tenant {} has conversations already; import into an empty database or a new tenant",
            self.tenant.id
        );

        let mut pass = self.begin_pass("Checking", progress);
        while let Some(chunk) = pass.next_chunk(&mut self.staging, progress).await? {
            self.staging.claim(&chunk.unique_keys).await?;
            refuse_taken_ids(&mut db, &chunk).await?;
        }

        if let Some((line, earlier)) = self.staging.repeated_claim().await? {
            bail!(
                "line {line}: it has the same direct pair and context, clientId, attachment or number as line {earlier}"
            );
        }
        Ok(())
    }

    /// Stores the chunks that follow the first `stored_chunks`, and finishes the import.
    async fn write(&mut self, stored_chunks: i64, progress: &impl ProgressReporter) -> Result<()> {
        let mut db = self.store.writer().await?;
        let mut reached = ImportProgress { fingerprint: self.survey.fingerprint, chunks: 0, is_done: false };

        let mut pass = self.begin_pass("Writing", progress);
        while let Some(chunk) = pass.next_chunk(&mut self.staging, progress).await? {
            reached.chunks += 1;
            if reached.chunks > stored_chunks {
                self.write_chunk(&mut db, chunk, &reached).await?;
            }
        }
        self.finish(&mut db, reached).await
    }

    /// Stores a chunk in one transaction, under the lock of the tenant's head: the row that holds its clock and the
    /// end of its event log.
    async fn write_chunk(&self, db: &mut Db, chunk: Chunk, reached: &ImportProgress) -> Result<()> {
        let tenant = self.tenant.key;
        let before = db.lock_head_for_import(tenant).await?;
        let stored_chunks = db.import_progress(tenant).await?.map_or(0, |stored| stored.chunks);
        ensure!(stored_chunks == reached.chunks - 1, "another import into this tenant is running");

        // Whatever is written later must get a later time than the imported rows. The clock moves in any case, which
        // tells running nodes that their caches are stale.
        let clock = before.clock.max(chunk.latest_time).plus(Duration::from_micros(1));
        let after = Head { clock, ..before };

        db.add_message_days(tenant, &chunk.message_days()).await?;
        db.save_import_extras(tenant, chunk.extras).await?;
        db.save(&DecidedBatch { tenant, state: &chunk.state, changes: &chunk.changes, sealed: &[], before, after })
            .await?;
        db.save_import_progress(tenant, reached).await?;
        Ok(db.commit().await?)
    }

    /// Restarts the event log, applies the file's settings, and marks the import as done, all in one transaction.
    async fn finish(&self, db: &mut Db, reached: ImportProgress) -> Result<()> {
        let tenant = self.tenant.key;
        let head = db.lock_head(tenant).await?;

        // A new conversation takes its number from the log's position, which must thus lie beyond all imported numbers.
        let position = Position(head.cursor.position.0.max(self.survey.highest_possible_number()) + 1);
        let cursor = Cursor { position, tag: rand::random() };
        db.restart_log(tenant, head.cursor, Head { cursor, ..head }).await?;

        if let Some(mut record) = db.tenant_for_change(&self.tenant.id).await? {
            if let Some(settings) = &self.survey.settings {
                settings.apply_to(&mut record.settings)?;
            }
            if let Some(check) = &self.survey.message_check {
                record.check = Some(check.clone());
            }
            db.save_tenant(&record).await?;
        }
        if let Some(key) = &self.survey.push_key {
            db.set_push_provider(tenant, ProviderName::WebPush, key).await?;
        }

        db.save_import_progress(tenant, &ImportProgress { is_done: true, ..reached }).await?;
        Ok(db.commit().await?)
    }
}

/// Fails if the database has one of the chunk's ids already, in any tenant.
async fn refuse_taken_ids(db: &mut Db, chunk: &Chunk) -> Result<()> {
    let ids: Vec<_> = chunk.new_ids.iter().map(|(id, _)| *id).collect();
    let taken = db.taken_id(&ids).await?;
    if let Some((id, line)) = chunk.new_ids.iter().find(|(id, _)| Some(*id) == taken) {
        bail!("line {line}: the id {id} is in use in this database already");
    }

    let project_ids: Vec<_> = chunk.new_project_ids.iter().map(|(id, _)| *id).collect();
    let stored_projects = db.projects(&project_ids).await?;
    let is_taken = |id: &ProjectId| stored_projects.iter().any(|(_, project)| project.id == *id);
    if let Some((ProjectId(id), line)) = chunk.new_project_ids.iter().find(|(id, _)| is_taken(id)) {
        bail!("line {line}: the project id {id} is in use in this database already");
    }
    Ok(())
}

/// One pass over the sorted lines. Every pass yields the same chunks, which is what lets an import be resumed.
struct Pass<'a> {
    /// This is `None` once the last chunk has been returned.
    assembler: Option<Assembler<'a>>,
    last_line: Option<SortedLine>,
}

impl Pass<'_> {
    async fn next_chunk(&mut self, staging: &mut Staging, progress: &impl ProgressReporter) -> Result<Option<Chunk>> {
        while let Some(assembler) = &mut self.assembler {
            let mut page = staging.page(self.last_line.as_ref(), PAGE_SIZE).await?;
            progress.advance(page.len() as u64);
            if page.is_empty() {
                return self.assembler.take().map(Assembler::finish).transpose();
            }

            for line in &page {
                assembler.add(line)?;
            }
            self.last_line = page.pop();
            if let Some(chunk) = assembler.take_if_full() {
                return Ok(Some(chunk));
            }
        }
        Ok(None)
    }
}
