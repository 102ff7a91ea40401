//! What a writer remembers of its tenant's rows from one batch to the next.
//!
//! Every write moves the tenant's head, so a cache is current for exactly as long as the head is where the cache left
//! it. Deciding a batch consumes the [`Cache`], and only saying what became of the batch gives one back. A cache
//! that holds unstored changes can therefore never be used.

mod eviction;
mod prefetch;

use self::{eviction::Growth, prefetch::Prefetch};
use super::{
    forwarding::write_receipts,
    host::{Connection, Host},
    intake::Intake,
    job::{Job, Outcome, Readiness},
    loading::load_wanted,
};
use crate::{
    log::NewEntries,
    model::{
        Cursor, Message, Result,
        state::{Changes, Head, SendKey, State},
    },
    rules::{Draft, Wants},
    store::{DecidedBatch, SealedText},
};
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

pub struct Cache {
    head: Head,
    state: State,
    size: Growth,
    prefetch: Prefetch,
}

/// Says how a batch finds out that a `clientId` has been sent before.
#[derive(PartialEq)]
pub enum Repeats {
    LookedUp,
    /// Repeats are rare, so the batch assumes that there is none, and its statement checks that.
    LeftToTheStatement,
}

/// A batch that is decided, and not yet known to be stored.
pub struct Pending {
    /// Its state holds the batch's changes, and its head is still the one before them.
    cache: Cache,
    after: Head,
    changes: Changes,
    outcomes: Vec<Outcome>,
    sealed: Vec<SealedText>,
    /// The sends that the batch took for new. Its statement must check that they are.
    unsent: HashSet<SendKey>,
    cost: usize,
}

/// What a stored batch has done.
pub struct Decision {
    pub before: Cursor,
    pub after: Head,
    pub outcomes: Vec<Outcome>,
    pub entries: NewEntries,
}

impl Cache {
    pub fn new(head: Head, most_message_bytes: usize) -> Self {
        Self { head, state: State::default(), size: Growth::new(most_message_bytes), prefetch: Prefetch::default() }
    }

    pub fn head(&self) -> Head {
        self.head
    }

    /// Waits until some queued jobs have their rows, and takes those. The others' rows are loaded meanwhile.
    pub async fn take_ready_jobs(mut self, host: &Arc<impl Host>, intake: &Arc<Intake>) -> Result<(Self, Vec<Job>)> {
        loop {
            self.prefetch.absorb_into(&mut self.state)?;
            self.prefetch.look_ahead(host, intake, &self.state, &Changes::default());
            let jobs = intake.queue.lock().take_batch(|job| matches!(job.readiness, Readiness::Ready));
            if !jobs.is_empty() {
                return Ok((self, jobs));
            }
            intake.wake_up.notified().await;
        }
    }

    /// Loads what the jobs still lack, and applies them.
    pub async fn decide(
        mut self,
        host: &impl Host,
        connection: &mut impl Connection,
        jobs: &mut [Job],
        repeats: Repeats,
    ) -> Result<Pending> {
        let unsent = self.load(connection, jobs, repeats).await?;

        // The leader declines a job once the tenant's clock has reached its deadline.
        let deadlines = jobs.iter().filter_map(|job| Some(job.unanswered?.deadline));
        let head = Head { clock: deadlines.fold(self.head.clock, Ord::max), ..self.head };
        let chat_policy = host.chat_policy();
        let mut draft = Draft::new(&mut self.state, &chat_policy, head, host.now(), rand::random());
        let outcomes: Vec<_> = jobs.iter().map(|job| job.decide(&mut draft)).collect();
        let (mut changes, after) = draft.finish();
        changes.receipts = write_receipts(jobs, &outcomes)?;

        self.prefetch.note(&changes);
        let sealed = jobs.iter_mut().filter_map(|job| job.sealed.take()).collect();
        let cost = jobs.iter().map(|job| job.cost).sum();
        Ok(Pending { cache: self, after, changes, outcomes, sealed, unsent, cost })
    }

    /// Loads the rows that the jobs want. Returns the sends that are assumed to be no repeats.
    async fn load(
        &mut self,
        connection: &mut impl Connection,
        jobs: &mut [Job],
        repeats: Repeats,
    ) -> Result<HashSet<SendKey>> {
        let mut unsent = HashSet::default();
        let assumed = &mut unsent;
        let needs = move |state: &State| {
            let mut wants = Wants::new(state);
            for job in jobs.iter_mut() {
                job.wants(&mut wants);
            }
            let mut needs = wants.into_needs();
            if repeats == Repeats::LeftToTheStatement {
                *assumed = std::mem::take(&mut needs.sent);
            }
            needs
        };
        load_wanted(connection, &mut self.state, needs).await?;
        Ok(unsent)
    }
}

impl Pending {
    /// Writes the batch under the lock.
    pub async fn save(&self, host: &impl Host, connection: &mut impl Connection) -> Result<()> {
        connection.save(&self.decided(host)).await
    }

    /// Tries to store the batch in one statement, and meanwhile loads the rows of the jobs that arrive.
    pub async fn save_unless_stale(
        &mut self,
        host: &Arc<impl Host>,
        intake: &Arc<Intake>,
        connection: &mut impl Connection,
    ) -> Result<bool> {
        let mut prefetch = std::mem::take(&mut self.cache.prefetch);
        let looking_ahead = async {
            loop {
                prefetch.look_ahead(host, intake, &self.cache.state, &self.changes);
                intake.wake_up.notified().await;
            }
        };
        let decided = self.decided(&**host);
        let is_saved = tokio::select! {
            biased;
            is_saved = connection.save_unless_stale(&decided, &self.unsent) => is_saved,
            never = looking_ahead => never,
        };
        self.cache.prefetch = prefetch;
        is_saved
    }

    /// Moves the cache on to the end of the batch, which the database now holds.
    pub fn stored(self, host: &impl Host) -> (Cache, Decision) {
        let Self { mut cache, after, mut changes, mut outcomes, cost, .. } = self;
        let mut renew_links = link_renewer(host);
        let entries = std::mem::take(&mut changes.entries);
        let entries = NewEntries::new(entries, |id| cache.state.message(id).map(&mut renew_links));
        for outcome in &mut outcomes {
            if let Outcome::Decided(Ok(output)) = outcome {
                *output = output.map_message(&mut renew_links);
            }
        }
        let decision = Decision { before: cache.head.cursor, after, outcomes, entries };

        cache.head = after;
        let has_forgotten = eviction::after_storing(&mut cache.state, &mut cache.size, &changes, cost);
        if has_forgotten {
            cache.prefetch.cancel();
        }
        (cache, decision)
    }

    /// Returns the cache without the rows that the batch changed.
    pub fn not_stored(self) -> Cache {
        let mut cache = self.cache;
        eviction::forget_changes(&mut cache.state, &self.changes);
        cache.prefetch.cancel();
        cache
    }

    fn decided(&self, host: &impl Host) -> DecidedBatch<'_> {
        DecidedBatch {
            tenant: host.tenant(),
            state: &self.cache.state,
            changes: &self.changes,
            sealed: &self.sealed,
            before: self.cache.head,
            after: self.after,
        }
    }
}

/// The link of an attachment expires, so the one in the cache must not reach a client.
fn link_renewer(host: &impl Host) -> impl FnMut(&Arc<Message>) -> Arc<Message> {
    let mut links = HashMap::default();
    move |message| {
        if message.attachments.is_empty() {
            return message.clone();
        }
        let mut message = Message::clone(message);
        for attachment in &mut message.attachments {
            let link = links.entry(attachment.id).or_insert_with(|| host.link_to(attachment.id));
            attachment.url = Some(link.clone());
        }
        Arc::new(message)
    }
}
