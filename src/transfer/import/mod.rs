//! An import reads the file into a scratch database, which sorts it. It then goes through that twice: once
//! to check what lines say about each other, and once to write, in chunks that each record how far it has come.

mod assemble;
mod chunk;
mod conversation;
mod lines;
mod survey;

use super::{Census, Progress};
use crate::{
    model::{Cursor, Position, ProjectId, ProviderName, state::Head},
    store::{ConversationFilter, Decided, ImportProgress, Scope, Staging, Store, TenantRecord, Unstaged},
};
use anyhow::{Result, bail, ensure};
use std::io::BufRead;
use survey::Survey;
use {assemble::Assembler, chunk::Chunk};

const PAGE: usize = 256;

pub enum Imported {
    Now(Census),
    Earlier,
}

/// `size` is that of the file, for the progress shown.
pub async fn import(
    store: &Store,
    tenant: &TenantRecord,
    file: impl BufRead,
    size: u64,
    progress: &impl Progress,
) -> Result<Imported> {
    let mut staging = Staging::open().await?;
    progress.begin("Reading", size);
    let survey = lines::stage(file, &tenant.id, &mut staging, progress).await?;
    let mut import = Import { store, tenant, survey: &survey, staging };

    let earlier = store.reader().await?.import_progress(tenant.key).await?;
    match &earlier {
        Some(earlier) if earlier.fingerprint != survey.fingerprint => {
            bail!("another file was imported into the tenant {}; import into a new one", tenant.id)
        }
        Some(earlier) if earlier.is_done => return Ok(Imported::Earlier),
        Some(_) => {}
        None => import.check(progress).await?,
    }
    import.write(earlier.map_or(0, |earlier| earlier.chunks), progress).await?;
    Ok(Imported::Now(survey.census))
}

struct Import<'a> {
    store: &'a Store,
    tenant: &'a TenantRecord,
    survey: &'a Survey,
    staging: Staging,
}

/// One pass over the staged lines. It gives the same chunks each time.
struct Pass<'a> {
    assembler: Option<Assembler<'a>>,
    last: Option<Unstaged>,
}

impl<'a> Import<'a> {
    fn pass(&self, step: &'static str, progress: &impl Progress) -> Pass<'a> {
        progress.begin(step, self.survey.staged);
        Pass { assembler: Some(Assembler::new(&self.tenant.id, self.survey)), last: None }
    }

    async fn check(&mut self, progress: &impl Progress) -> Result<()> {
        let mut db = self.store.reader().await?;
        let scope = Scope { tenant: self.tenant.key, user: None };
        let is_empty = db.count_conversations(scope, &ConversationFilter::default()).await? == 0;
        ensure!(
            is_empty,
            "the tenant {} has conversations already; import into an empty database or a new tenant",
            self.tenant.id
        );

        let mut pass = self.pass("Checking", progress);
        while let Some(chunk) = pass.next(&mut self.staging, progress).await? {
            self.staging.claim(&chunk.claims).await?;
            let ids: Vec<_> = chunk.ids.iter().map(|(id, _)| *id).collect();
            let taken = db.taken_id(&ids).await?.and_then(|taken| chunk.ids.iter().find(|(id, _)| *id == taken));
            if let Some((id, line)) = taken {
                bail!("line {line}: the id {id} is in use in this database already");
            }
            let taken = db.projects(&chunk.project_ids.iter().map(|(id, _)| *id).collect::<Vec<_>>()).await?;
            let is_taken = |id: &ProjectId| taken.iter().any(|(_, project)| project.id == *id);
            if let Some((ProjectId(id), line)) = chunk.project_ids.iter().find(|(id, _)| is_taken(id)) {
                bail!("line {line}: the project id {id} is in use in this database already");
            }
        }
        if let Some((line, earlier)) = self.staging.repeated_claim().await? {
            bail!(
                "line {line}: it has the same direct pair and context, clientId, attachment or number as line {earlier}"
            );
        }
        Ok(())
    }

    async fn write(&mut self, written: i64, progress: &impl Progress) -> Result<()> {
        let tenant = self.tenant.key;
        let mut db = self.store.writer().await?;
        let mut state = ImportProgress { fingerprint: self.survey.fingerprint, chunks: 0, is_done: false };
        let mut pass = self.pass("Writing", progress);
        while let Some(chunk) = pass.next(&mut self.staging, progress).await? {
            state.chunks += 1;
            if state.chunks <= written {
                continue;
            }
            let before = db.lock_head_for_import(tenant).await?;
            let stored = db.import_progress(tenant).await?.map_or(0, |stored| stored.chunks);
            ensure!(stored == state.chunks - 1, "another import into this tenant is running");
            let after =
                Head { clock: before.clock.max(chunk.latest).plus(std::time::Duration::from_micros(1)), ..before };
            db.add_message_days(tenant, &chunk.message_days()).await?;
            db.save_sundries(tenant, chunk.sundries).await?;
            db.save(&Decided { tenant, state: &chunk.state, changes: &chunk.changes, sealed: &[], before, after })
                .await?;
            db.save_import_progress(tenant, &state).await?;
            db.commit().await?;
        }

        let head = db.lock_head(tenant).await?;
        // A new conversation takes its number from the log's position.
        let position = Position(head.cursor.position.0.max(self.survey.last_number()) + 1);
        db.restart_log(tenant, head.cursor, Head { cursor: Cursor { position, tag: rand::random() }, ..head }).await?;
        if let Some(mut record) = db.tenant_for_change(&self.tenant.id).await? {
            self.survey.settings.iter().try_for_each(|settings| settings.apply_to(&mut record.settings))?;
            record.check = self.survey.check.clone().or(record.check);
            db.save_tenant(&record).await?;
        }
        if let Some(key) = &self.survey.push_key {
            db.set_push_provider(tenant, ProviderName::WebPush, key).await?;
        }
        db.save_import_progress(tenant, &ImportProgress { is_done: true, ..state }).await?;
        Ok(db.commit().await?)
    }
}

impl Pass<'_> {
    async fn next(&mut self, staging: &mut Staging, progress: &impl Progress) -> Result<Option<Chunk>> {
        while let Some(assembler) = &mut self.assembler {
            let mut page = staging.page(self.last.as_ref(), PAGE).await?;
            progress.advance(page.len() as u64);
            page.iter().try_for_each(|line| assembler.add(line))?;
            self.last = page.pop();
            if self.last.is_none() {
                return self.assembler.take().map(Assembler::finish).transpose();
            }
            if let Some(chunk) = assembler.take_if_full() {
                return Ok(Some(chunk));
            }
        }
        Ok(None)
    }
}
