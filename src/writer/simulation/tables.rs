//! The rows of the simulation's fake database. Like the real one, it saves only what a batch lists as changed.

use crate::model::{
    ConversationId, Counts, Message, MessageChange, Position, Role, Seq, UnreadEffect, UserId,
    state::{Changes, ConversationState, Needs, ReportKey, SendKey, State},
};
use foldhash::{HashMap, HashSet};
use std::{hash::Hash, sync::Arc};

#[derive(Clone, Default)]
pub struct Tables {
    /// A state that holds every row.
    pub rows: State,
    /// The id of each new conversation's context, and where in the log it was made.
    pub creations: Vec<(String, Position)>,
}

impl Tables {
    pub fn messages_of(&self, id: ConversationId) -> impl Iterator<Item = &Arc<Message>> {
        self.rows.messages.values().flatten().filter(move |message| message.conversation_id == id)
    }

    /// Returns the `nth` last message that is not deleted.
    pub fn shown(&self, id: ConversationId, nth: usize) -> Seq {
        let live = self.messages_of(id).filter(|message| message.deleted_at.is_none());
        let mut seqs: Vec<_> = live.map(|message| message.seq).collect();
        seqs.sort();
        seqs.into_iter().nth_back(nth).unwrap_or_default()
    }

    pub fn unread(&self, id: ConversationId, user: &UserId, read_seq: Seq) -> Counts {
        let sendings = self.messages_of(id).map(|message| MessageChange::new(UnreadEffect::default(), message));
        sendings.fold(Counts::default(), |counts, sending| counts + sending.effect_on(user, read_seq))
    }

    fn pins(&self, id: ConversationId) -> i64 {
        self.messages_of(id).filter(|message| message.pinned_at.is_some()).count() as i64
    }

    pub fn load(&self, needs: Needs, state: &mut State) {
        let rows = &self.rows;
        for (id, user) in needs.memberships {
            self.load_seat(id, user, state);
        }
        for id in needs.all_members {
            self.load_members(id, state, |_, _| true);
            state.all_members.insert(id);
        }
        for id in needs.successors {
            let in_line = self.load_members(id, state, |rank, role| rank < 2 || role == Role::Owner);
            state.successors.insert(id, in_line);
        }
        for marker in needs.markers.into_keys() {
            let counts = self.unread(marker.conversation, &marker.user, marker.seq);
            state.unread_above.insert(marker, counts);
        }
        for (user, other) in needs.blocks {
            state.set_blocks(&user, &other, rows.blocks_between(&user, &other));
        }
        for user in needs.block_counts {
            let blocks = rows.blocks.iter().filter(|((blocker, _), is_blocked)| *blocker == user && **is_blocked);
            let count = blocks.count() as i64;
            state.block_counts.insert(user, count);
        }
        let repeats = needs.sent.iter().filter_map(|key| *rows.sent.get(key)?);
        copy(&rows.messages, &mut state.messages, &repeats.collect::<Vec<_>>());
        copy(&rows.sent, &mut state.sent, &needs.sent);
        copy(&rows.messages, &mut state.messages, &needs.messages);
        copy(&rows.details, &mut state.details, &needs.details);
        copy(&rows.keys, &mut state.keys, &needs.keys);
        copy(&rows.reactions, &mut state.reactions, &needs.reactions);
        copy(&rows.uploads, &mut state.uploads, &needs.uploads);
        copy(&rows.bans, &mut state.bans, &needs.bans);
        copy(&rows.accounts, &mut state.accounts, &needs.accounts);
        copy(&rows.former_members, &mut state.former_members, &needs.former_members);
        copy(&rows.reports, &mut state.reports, &needs.reports);
        state.pins.extend(needs.pins.into_iter().map(|id| (id, self.pins(id))));
        state.shown_before.extend(needs.shown_before.into_iter().map(|id| (id, self.shown(id, 1))));
    }

    fn load_seat(&self, id: ConversationId, user: Option<UserId>, state: &mut State) {
        let Some(stored) = self.rows.conversation(id) else { return state.mark_missing(id) };
        let empty = ConversationState { members: HashMap::default(), ..stored.clone() };
        let room = state.conversations.entry(id).or_default().get_or_insert(empty);
        if let Some(user) = user {
            room.members.insert(user.clone(), stored.member(&user).cloned());
            copy(&self.rows.bans, &mut state.bans, [&user]);
        }
    }

    /// Returns those that it has loaded, the longest-standing first.
    fn load_members(&self, id: ConversationId, state: &mut State, is_wanted: fn(usize, Role) -> bool) -> Vec<UserId> {
        let mut members: Vec<_> =
            self.rows.conversation(id).into_iter().flat_map(ConversationState::loaded_members).collect();
        members.sort_by_key(|(_, member)| member.joined_at);
        let mut loaded = Vec::new();
        for (rank, (user, member)) in members.into_iter().enumerate() {
            if let Some(room) = state.conversation_mut(id).filter(|_| is_wanted(rank, member.role)) {
                room.members.insert(user.clone(), Some(member.clone()));
                loaded.push(user.clone());
            }
        }
        loaded
    }

    /// Fails if a unique key is broken, or if the writer's cache differs from the rows afterwards.
    pub fn save(&mut self, state: &State, changes: &Changes) -> Result<(), String> {
        self.save_rooms(state, changes);
        for origin in &changes.new_conversations {
            self.creations
                .extend(origin.context.as_ref().map(|context| (context.id.to_string(), Position(origin.number))));
        }
        let rows = &mut self.rows;
        for (id, _) in &changes.new_messages {
            let message = state.message(*id).unwrap();
            let mut is_doubled = rows.messages.insert(*id, Some(message.clone())).is_some();
            if let Some(client_id) = message.client_id.clone() {
                let key =
                    SendKey { conversation: message.conversation_id, sender: message.sender_id.clone(), client_id };
                is_doubled |= rows.sent.insert(key, Some(*id)).is_some();
            }
            if is_doubled {
                return Err(format!("message {} is stored twice", message.kind));
            }
        }
        copy(&state.messages, &mut rows.messages, changes.messages.union(&changes.message_extras));
        copy(&state.reactions, &mut rows.reactions, &changes.reactions);
        rows.reactions.retain(|key, _| !changes.stripped_of_reactions.contains(&key.message));
        copy(&state.uploads, &mut rows.uploads, &changes.sent_uploads);
        copy(&state.blocks, &mut rows.blocks, &changes.blocks);
        copy(&state.bans, &mut rows.bans, changes.bans.keys());
        copy(&state.accounts, &mut rows.accounts, &changes.accounts);
        copy(&state.former_members, &mut rows.former_members, &changes.former_members);
        copy(&state.keys, &mut rows.keys, changes.new_keys.iter().map(|(key, ..)| key));
        rows.keys.retain(|_, id| id.is_none_or(|id| !changes.deleted_conversations.contains(&id)));
        for report in &changes.new_reports {
            let reporter = report.reporter_id.clone().unwrap();
            let key = ReportKey { reporter, user: report.user_id.clone(), message: report.message_id };
            rows.reports.insert(key, Some(report.clone()));
        }
        for &id in &changes.last_message_deleted {
            let shown = self.shown(id, 0);
            if let Some(room) = self.rows.conversation_mut(id) {
                room.tally.shown_seq = shown;
            }
        }
        self.compare_with_cache(state, changes)
    }

    fn save_rooms(&mut self, state: &State, changes: &Changes) {
        let rows = &mut self.rows;
        for recount in &changes.recounts {
            for (user, member) in
                rows.conversation_mut(recount.conversation).into_iter().flat_map(|room| &mut room.members)
            {
                let Some(member) = member else { continue };
                if recount.seq <= member.read_seq || recount.sender.as_ref() == Some(user) {
                    member.seen += recount.change;
                }
            }
        }
        for &id in &changes.tallies {
            let Some(room) = state.conversation(id) else { continue };
            let stored = rows.conversations.entry(id).or_default().get_or_insert_with(|| room.clone());
            stored.tally = room.tally.clone();
            stored.controls = room.controls;
        }
        let new = changes.new_conversations.iter().map(|origin| &origin.id);
        copy(&state.details, &mut rows.details, changes.details.iter().chain(new));
        for (id, user) in changes.members.union(&changes.member_counts) {
            if let (Some(stored), Some(room)) = (rows.conversation_mut(*id), state.conversation(*id)) {
                copy(&room.members, &mut stored.members, [user]);
            }
        }
        for id in &changes.deleted_conversations {
            rows.conversations.remove(id);
        }
    }

    fn compare_with_cache(&self, cache: &State, changes: &Changes) -> Result<(), String> {
        let rows = &self.rows;
        let require = |is_same: bool, what: &str| is_same.then_some(()).ok_or(format!("the cache has a stale {what}"));
        for (&id, room) in cache.conversations.iter().filter(|(id, _)| !changes.last_message_deleted.contains(id)) {
            let tally = |room: Option<&ConversationState>| room.map(|room| format!("{:?}", room.tally));
            require(tally(room.as_ref()) == tally(rows.conversation(id)), "conversation")?;
            let (Some(room), Some(stored)) = (room, rows.conversation(id)) else { continue };
            require(agrees(&room.members, &stored.members), "member")?;
            require(cache.pins.get(&id).is_none_or(|&pins| pins == self.pins(id)), "count of pins")?;
            require(
                cache.shown_before.get(&id).is_none_or(|&seq| seq == self.shown(id, 1)),
                "message before the last",
            )?;
        }
        let version = |state: &State, id| state.message(id).map(|message| (message.seq, message.version));
        require(cache.messages.keys().all(|&id| version(cache, id) == version(rows, id)), "message")?;
        let is_live = |id| rows.message(id).is_some_and(|message| message.deleted_at.is_none());
        let in_use: HashSet<_> = cache.reactions.keys().filter(|key| is_live(key.message)).collect();
        let in_whole = rows.reactions.keys().filter(|key| cache.whole_reactions.contains(&key.message));
        let made_at = |state: &State, key| state.reactions.get(key).copied().flatten();
        require(in_use.into_iter().chain(in_whole).all(|key| made_at(cache, key) == made_at(rows, key)), "reaction")?;
        require(agrees(&cache.former_members, &rows.former_members), "former member")?;
        require(agrees(&cache.bans, &rows.bans), "ban")?;
        require(agrees(&cache.blocks, &rows.blocks), "block")
    }
}

/// A row that is not there is copied as the mark for one that does not exist.
fn copy<'a, K, V>(from: &HashMap<K, V>, to: &mut HashMap<K, V>, keys: impl IntoIterator<Item = &'a K>)
where
    K: Clone + Eq + Hash + 'a,
    V: Clone + Default,
{
    for key in keys {
        to.insert(key.clone(), from.get(key).cloned().unwrap_or_default());
    }
}

fn agrees<K: Eq + Hash, V: Default + PartialEq>(cached: &HashMap<K, V>, stored: &HashMap<K, V>) -> bool {
    cached.iter().all(|(key, value)| value == stored.get(key).unwrap_or(&V::default()))
}
