//! Loads the rows that queued commands need into the writer's cache ahead of time. It uses other connections, so that
//! the commands whose rows are there already can go on.
//!
//! A load may or may not see the batches that commit while it runs. That is safe because a batch only changes rows
//! that are in the cache, and a load never replaces one of those. If the cache forgets a row, all loads are cancelled.

use crate::{
    model::{
        ConversationId, Error, Result,
        state::{Changes, ConversationState, Needs, State},
    },
    rules::Wants,
    writer::{
        host::{Connection, Host},
        intake::Intake,
        job::Readiness,
    },
};
use foldhash::{HashMap, HashSet};
use futures_util::FutureExt;
use std::{
    hash::Hash,
    panic::AssertUnwindSafe,
    sync::{Arc, OnceLock},
};

const LOADS_AT_ONCE: usize = 3;
/// A job that still lacks rows after so many loads has them loaded by its batch.
const LOADS_PER_JOB: u8 = 4;

#[derive(Default)]
pub struct Prefetch {
    /// The load that collects needs until it may start.
    next: Option<(Load, Needs)>,
    started: Vec<Load>,
}

struct Load {
    /// Its jobs wait for as long as this lives.
    token: Arc<()>,
    result: Arc<OnceLock<Result<State>>>,
    /// The conversations that have changed since its needs were named.
    changed: HashSet<ConversationId>,
}

impl Prefetch {
    /// Marks each new job near the front as ready, or as waiting for a load. `unstored` is the batch that is being
    /// committed, whose changes `state` holds already.
    pub fn look_ahead(&mut self, host: &Arc<impl Host>, intake: &Arc<Intake>, state: &State, unstored: &Changes) {
        let (mut load, needs) = self.next.take().unzip();
        let mut wants = Wants::adding_to(needs.unwrap_or_default(), state);
        for job in intake.queue.lock().front() {
            match &job.readiness {
                Readiness::Ready => continue,
                Readiness::Loading(token) if token.strong_count() > 0 => continue,
                Readiness::Loading(_) | Readiness::Unknown => job.readiness = Readiness::Ready,
            }
            let misses_before = wants.misses();
            if job.loads < LOADS_PER_JOB {
                job.wants(&mut wants);
            }
            if wants.misses() > misses_before {
                let load = load.get_or_insert_with(|| Load::new(unstored));
                job.readiness = Readiness::Loading(Arc::downgrade(&load.token));
                job.loads += 1;
            }
        }
        let Some(load) = load else { return };
        let running = self.started.iter().filter(|load| load.result.get().is_none()).count();
        if running < LOADS_AT_ONCE {
            load.start(host.clone(), intake.clone(), wants.into_needs());
            self.started.push(load);
        } else {
            self.next = Some((load, wants.into_needs()));
        }
    }

    /// Takes note of a batch that is about to be stored.
    pub fn note(&mut self, changes: &Changes) {
        // Bans decide who is next in line to own a group, in any conversation.
        if !changes.bans.is_empty() {
            self.cancel();
        }
        let next = self.next.iter_mut().map(|(load, _)| load);
        for load in self.started.iter_mut().chain(next) {
            load.changed.extend(&changes.tallies);
        }
    }

    pub fn cancel(&mut self) {
        *self = Self::default();
    }

    /// Adds what has been loaded to `state`, which must hold no unstored change.
    pub fn absorb_into(&mut self, state: &mut State) -> Result<()> {
        // A task lets go of its result once it has set it.
        for load in self.started.extract_if(.., |load| Arc::strong_count(&load.result) == 1) {
            let result = Arc::into_inner(load.result).and_then(OnceLock::into_inner);
            let loaded = result.ok_or_else(Error::shutting_down)??;
            merge(state, loaded, &load.changed);
        }
        Ok(())
    }
}

impl Load {
    fn new(unstored: &Changes) -> Self {
        Self { token: Arc::new(()), result: Arc::default(), changed: unstored.tallies.clone() }
    }

    /// It runs as a task, since a statement that is dropped half way costs its connection.
    fn start(&self, host: Arc<impl Host>, intake: Arc<Intake>, needs: Needs) {
        let result = self.result.clone();
        tokio::spawn(async move {
            let loaded = AssertUnwindSafe(load(&*host, needs)).catch_unwind().await;
            _ = result.set(loaded.unwrap_or_else(|_| Err(Error::internal("a load panicked"))));
            drop(result);
            intake.wake_up.notify_one();
        });
    }
}

async fn load(host: &impl Host, mut needs: Needs) -> Result<State> {
    // The cache does not keep these, so each batch loads its own.
    needs.sent.clear();
    needs.reports.clear();
    needs.projects.clear();
    needs.block_counts.clear();
    // Members are loaded into their conversation, which this state does not have yet.
    let with_members = needs.all_members.iter().chain(&needs.successors);
    needs.memberships.extend(with_members.map(|&id| (id, None)));

    let mut state = State::default();
    host.connect().await?.load(needs, &mut state).await?;
    Ok(state)
}

fn merge(cached: &mut State, loaded: State, changed: &HashSet<ConversationId>) {
    // It is taken apart in full, so that a new kind of row does not compile without its rule here.
    let State {
        conversations: rooms,
        details,
        keys,
        messages,
        reactions,
        uploads,
        blocks,
        bans,
        accounts,
        former_members,
        pins,
        shown_before,
        unread_above,
        successors,
        all_members,
        bytes_loaded,
        sent: _,
        sent_here: _,
        whole_reactions: _,
        project_owners: _,
        block_counts: _,
        reports: _,
        messages_counted: _,
    } = loaded;
    for (id, room) in rooms {
        merge_conversation(cached, id, room);
    }
    fill(&mut cached.details, details);
    fill(&mut cached.keys, keys);
    fill(&mut cached.messages, messages);
    fill(&mut cached.reactions, reactions);
    fill(&mut cached.uploads, uploads);
    fill(&mut cached.blocks, blocks);
    fill(&mut cached.bans, bans);
    fill(&mut cached.accounts, accounts);
    fill(&mut cached.former_members, former_members);
    fill(&mut cached.pins, pins);
    cached.bytes_loaded += bytes_loaded;

    // These are worked out from many rows, so they hold only if nothing has happened in their conversation.
    let is_unchanged = |id: &ConversationId| !changed.contains(id);
    fill(&mut cached.shown_before, shown_before.into_iter().filter(|(id, _)| is_unchanged(id)));
    fill(&mut cached.unread_above, unread_above.into_iter().filter(|(marker, _)| is_unchanged(&marker.conversation)));
    fill(&mut cached.successors, successors.into_iter().filter(|(id, _)| is_unchanged(id)));
    cached.all_members.extend(all_members.into_iter().filter(is_unchanged));
}

fn merge_conversation(cached: &mut State, id: ConversationId, loaded: Option<ConversationState>) {
    match (cached.conversation_mut(id), loaded) {
        // A recount moves the members who are not in the cache too, so the load must have seen every one.
        (Some(room), Some(loaded)) if room.tally.recounts == loaded.tally.recounts => {
            fill(&mut room.members, loaded.members);
        }
        (_, loaded) => {
            cached.conversations.entry(id).or_insert(loaded);
        }
    }
}

/// Adds the rows that are not there yet.
fn fill<K: Eq + Hash, V>(cached: &mut HashMap<K, V>, loaded: impl IntoIterator<Item = (K, V)>) {
    for (key, value) in loaded {
        cached.entry(key).or_insert(value);
    }
}
